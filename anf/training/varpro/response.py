"""How the residuals of a linearised equation answer to the functions of one unknown."""

import numpy as np

from anf.arrays import Array
from anf.training.collocation import Linearisation
from anf.training.neuron_space import NeuronSpace


class Response:
    """`NeuronSpace.columns` for one linearisation, prepared once for many tables.

    A column is a local part, from the function's derivatives at the residual's own grid point,
    plus a part from its derivatives at the few points that the conditions read.
    """

    def __init__(self, space: NeuronSpace, linearisation: Linearisation) -> None:
        # [equation, derivative in t, grid point].
        self._local = linearisation.partials[:, space.slots] * space.stretch
        _, orders, count = self._local.shape
        read = len(space.t) - count
        units = np.zeros((orders, len(space.t), orders * read))
        units[:, count:] = np.eye(orders * read).reshape(orders, read, orders * read)
        self._by_readings = space.columns(linearisation, units)

    def columns(self, table: Array) -> Array:
        """[residual, function], from the table [derivative in t, point, function]."""
        equations, orders, count = self._local.shape
        width = table.shape[2]
        columns = self._by_readings @ table[:orders, count:].reshape(-1, width)
        local = np.einsum("edp,dpf->epf", self._local, table[:orders, :count])
        columns[: equations * count] += local.reshape(-1, width)
        return columns
