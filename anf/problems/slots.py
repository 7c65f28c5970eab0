"""The one order in which unknowns, their derivatives and parameters are stacked in an array."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np


class SlotLayout:
    """Equations read *slots*: y, y', ... up to the order of each unknown in turn, then parameters.

    For y'' and z' with a parameter k, the slots are y, y', y'', z, z', k, and:

    - `owners` [0, 0, 0, 1, 1, 2] and `derivatives` [0, 1, 2, 0, 1, 0] say what each slot holds;
    - `values` [0, 3, 5] are the slots without a prime, and `highest` [2, 4] those with the most;
    - `state` [0, 1, 3, 5] are all but the highest, which is what conditions must fix;
    - `of_unknown` holds the slices 0:3 and 3:5.
    """

    def __init__(self, orders: Sequence[int], parameters: int = 0) -> None:
        heights = [order + 1 for order in orders] + [1] * parameters
        self.unknowns, self.slot_count = len(orders), sum(heights)
        self.owners = np.repeat(np.arange(len(heights)), heights)
        self.derivatives = np.concatenate([np.arange(height) for height in heights])
        self.values = np.flatnonzero(self.derivatives == 0)
        self.unknown_values = self.values[: self.unknowns]
        self.highest = self.unknown_values + orders
        self.state = np.delete(np.arange(self.slot_count), self.highest)
        ends = list(accumulate(heights[: self.unknowns], initial=0))
        self.of_unknown = tuple(map(slice, ends, ends[1:]))
