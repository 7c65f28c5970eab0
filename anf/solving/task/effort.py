"""The budget for attempts that fail."""

from dataclasses import dataclass

from anf.solving.pieces.basis import Basis

# A Newton step handles about this many entries of local matrices in the time of its set-up.
_ENTRIES_PER_UNIT = 1e4
# Enough for the first few strategies.
_LEAST_EFFORT = 1e3


@dataclass
class Effort:
    """The work that one solve may waste on attempts that fail. A unit is about a millisecond.

    It is counted and not timed, so that a result does not depend on the machine.
    """

    left: float
    # Work since the present attempt began that has not failed so far.
    at_stake: float = 0.0
    has_failed: bool = False
    # For `Solution.stats`.
    newton_steps: int = 0

    @property
    def is_spent(self) -> bool:
        """The first attempt may work for as long as it converges. Later ones pay half of that."""
        return self.left < self.has_failed * self.at_stake / 2

    def count(self, steps: int, pieces: int, basis: Basis, *, wasted: bool = True) -> None:
        """Count Newton steps on so many pieces."""
        work = steps * (1 + pieces * basis.size**2 / _ENTRIES_PER_UNIT)
        self.left -= work * wasted
        self.at_stake += work * (not wasted)

    def begin(self) -> None:
        """Another interval or mesh gets its chance, whatever earlier ones have wasted."""
        self.left, self.at_stake, self.has_failed = max(self.left, _LEAST_EFFORT), 0.0, False

    def end_attempt(self, *, failed: bool) -> None:
        self.left -= self.at_stake * failed
        self.at_stake, self.has_failed = 0.0, self.has_failed or failed
