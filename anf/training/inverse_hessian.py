"""The inverse Hessian of BFGS in Powell's factored form.

M. J. D. Powell, "Updating conjugate directions by the BFGS formula", Mathematical Programming 38
(1987). BFGS corrects an inverse Hessian that is too large far sooner than one that is too small,
so each update also stretches the directions that have become too short.
"""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

# Powell's rule: the least squared length is at least this share of its mean with the new step's.
_LEAST_SHARE = 0.1


class InverseHessian:
    """H = R'R. The rows of R are conjugate directions, with the latest step in the last."""

    def __init__(self, rows: Tensor, least_square: float = 0.0) -> None:
        self._rows = rows
        # The squared length below which a row is stretched; 0 until the first update.
        self._least_square = least_square
        self._spare, self._sums = torch.empty_like(rows), torch.empty_like(rows[1:])
        # Stands in for a component of zero, which would leave a rotation undefined.
        self._negligible = torch.finfo(rows.dtype).eps ** 2

    @classmethod
    def restored(cls, state: Mapping[str, Any], point: Tensor) -> "InverseHessian":
        """A copy of what `state` holds, or the identity if that is for other parameters."""
        if "rows" in state and len(state["rows"]) == len(point):
            return cls(state["rows"].to(point, copy=True), state["least_square"])
        return cls(torch.eye(len(point), dtype=point.dtype, device=point.device))

    def state(self) -> dict[str, Any]:
        return {"rows": self._rows, "least_square": self._least_square}

    @property
    def is_identity(self) -> bool:
        return not self._least_square

    def forget(self) -> None:
        self._rows.zero_().fill_diagonal_(1)
        self._least_square = 0.0

    def direction(self, gradient: Tensor) -> tuple[Tensor, Tensor]:
        """The quasi-Newton step -H g, and its components -R g along the rows."""
        components = (self._rows @ gradient).neg_()
        return components @ self._rows, components

    def update(self, step: Tensor, change: Tensor, components: Tensor) -> None:
        """Take in a step along `direction`, and the change of the gradient over it."""
        curvature = float(step @ change)
        if not curvature > 0:
            return
        others = self._rotated(components)
        others.addr_(others @ change, step, alpha=-1 / curvature)

        square = float(step @ step) / curvature
        before = self._least_square or square
        mean = math.sqrt(before * square)
        self._least_square = max(min(before, mean), _LEAST_SHARE * mean)
        lengths = torch.linalg.vector_norm(others, dim=1, keepdim=True)
        others.div_(lengths.div_(math.sqrt(self._least_square)).clamp_(self._negligible, 1))

        torch.div(step, math.sqrt(curvature), out=self._spare[-1])
        self._rows, self._spare = self._spare, self._rows

    def _rotated(self, components: Tensor) -> Tensor:
        """All rows but the last, after the Givens rotations that turn the last along the step.

        With the components u, the running sums S_j = sum_{i<=j} u_i R_i and the running lengths
        h_j = |u_0..u_j|, the rotations give row j = (u_{j+1} S_j / h_j - h_j R_{j+1}) / h_{j+1}.
        """
        u = (components / components.abs().max())[:, None]
        if abs(float(u[0])) < self._negligible:
            u[0] = self._negligible
        h = u.square().cumsum_(0).sqrt_()
        earlier, later, others = h[:-1], h[1:], self._spare[:-1]
        torch.mul(self._rows[:-1], u[:-1], out=self._sums).cumsum_(0)
        torch.mul(self._sums, u[1:] / (earlier * later), out=others)
        return others.addcmul_(self._rows[1:], earlier / later, value=-1)
