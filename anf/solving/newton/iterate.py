"""Pieces with their defects, and the problem linearised there."""

import numpy as np

from anf.arrays import TINY, Array
from anf.solving.features.crossings import Crossings
from anf.solving.features.edges import linearise_at_edges
from anf.solving.pieces.linear import Defects, LinearProblem, Places, jumps_of
from anf.solving.pieces.pieces import Pieces
from anf.solving.pieces.sizes import usable_sizes
from anf.solving.task.task import Task

# On the way, an iterate may undershoot zero by this share of its size where the equations cannot
# take that. Towards infinity, where a decay is mostly zero, it may do so by any amount.
_UNDERSHOOT = 1e-3


class Iterate:
    def __init__(self, task: Task, pieces: Pieces, earlier: "Iterate | None" = None) -> None:
        """The mesh and its `Crossings` stay those of `earlier`."""
        basis, conditions = task.basis, task.conditions
        places = earlier.linear.places if earlier else Places.of(conditions, pieces.knots)
        self.crossings: Crossings = earlier.crossings if earlier else Crossings(task, pieces)
        sides = self.crossings.sides
        equations = task.equations if sides is None else task.equations.on_sides(sides[..., None])
        self.x, slots = pieces.at_nodes()
        undershoots = pieces.magnitudes * (
            1.0 if np.isinf(task.problem.domain).any() else _UNDERSHOOT
        )
        residuals, partials = linearise_at_edges(equations, basis, self.x, slots, undershoots)
        misses, condition_partials = conditions.linearise(places.read(pieces.ends))
        passes, offsets = self.crossings.at(pieces)
        jumps = jumps_of(basis, pieces.ends) - offsets
        self.pieces = pieces
        self.defects = Defects(residuals[..., None], jumps[..., None], misses[:, None])
        self.is_finite = bool(np.isfinite(residuals.sum() + misses.sum()))
        self.floors = task.floors(partials, slots, pieces.stretch)
        sizes = usable_sizes(np.maximum(pieces.magnitudes, self.floors))
        self.linear: LinearProblem = LinearProblem(
            pieces, partials, condition_partials, places, sizes, passes
        )

    def correction(self, defects: Defects) -> Pieces:
        """The Newton step that this linearisation gives for those defects."""
        return self.pieces.with_coefficients(self.linear.solve(defects)[..., 0])

    def truncation_of(self, pieces: Pieces) -> Array:
        """[piece]: what pieces on this mesh leave out, relative to the size of their unknowns."""
        sizes = np.maximum(pieces.magnitudes, self.floors)[: pieces.basis.unknowns]
        left_out = pieces.basis.true_truncation(
            pieces.coefficients, pieces.knots[1:], pieces.halves
        )
        return (left_out / (sizes + TINY**2)).max(axis=1)
