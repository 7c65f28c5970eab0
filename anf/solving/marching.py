"""Initial value problems, piece by piece: each piece starts from the state where the last ends."""

import numpy as np
from scipy.linalg import lapack

from anf.arrays import EPSILON, TINY, Array
from anf.problems.equations import Equations
from anf.solving import causes
from anf.solving.edges import linearise_at_edges
from anf.solving.linear import local_rows
from anf.solving.pieces import Pieces, points_of
from anf.solving.poles import Guards
from anf.solving.rates import local_rates, parts_needed
from anf.solving.switches import Arguments
from anf.solving.task import Cause, Task, UnsolvedError, least_sizes, usable_sizes

_NEWTON_STEPS = 10
# Newton's error is not damped at the knots as a piece's own is, so it is kept this far below.
_NEWTON_SHARE = 1e-5
# The tail grows with about the 20th power of the width. Both rates err on the side of a narrower
# piece, as a rejected one costs a whole attempt.
_SHRINK_RATE, _GROW_RATE = 10.0, 22.0
# The next piece aims at this share of the tolerance. Its width changes within these factors.
_AIM, _MOST_GROWTH, _MOST_SHRINKING = 0.03, 2.5, 0.15
_AFTER_NEWTON_FAILS = 0.35
# Only tails below this can come from the rounding of x.
_BLURRED = 1e-9
# A piece's stored form may lose this share of tol, which is taken as no less than the least.
_ROUND_OFF_SHARE, _LEAST_TOL = 0.3, 1e-13
# No layer takes this many pieces to cover this share of x: the march is creeping along an edge.
_CREEP_PIECES, _CREEP = 300, 1e-7
# A march is lost in round-off once this many attempts have failed without its gaining that share of
# the interval, and without a piece in which an unknown moved by that share of its scale.
_MOST_FAILURES, _GETTING_ON, _IDLE = 60, 5e-2, 1e-3
# A difference across a switch of this share of its terms is round-off.
_KINK_ROUND_OFF = 1e3 * EPSILON
# A march is hopeless after this share of max_pieces in crossings, if at their recent rate the rest
# would need max_pieces over that share.
_CHATTER = 0.1
# Squares of larger values overflow.
_HUGE = 1e150


class _Piece:
    """One attempt at a piece, by Newton's method on its modes."""

    def __init__(self, task: Task, x: float, end: float, state: Array, tops: Array) -> None:
        basis = self._basis = task.basis
        self.knots = np.array([x, end])
        self.half = (end - x) / 2
        self.stretch = self.half ** -basis.derivatives[:, None]
        self._nodes = x + self.half * (basis.nodes + 1)
        self.coefficients = np.zeros(basis.size)
        self.coefficients[: len(state)] = state / self.stretch[basis.state, 0]
        # The first mode of an unknown is a constant highest derivative.
        self.coefficients[len(state) :: len(basis.nodes)] = tops / self.stretch[basis.tops, 0]
        self.excess = np.inf

    def solve(self, equations: Equations, floors: Array, dips: Array, tolerance: float) -> None:
        """Sets `excess`, the tail as a multiple of the tolerance, unless Newton's method fails."""
        basis, coefficients = self._basis, self.coefficients
        width, previous = len(basis.state), np.inf
        precision = max(_NEWTON_SHARE * tolerance, EPSILON)
        for count in range(_NEWTON_STEPS):
            self.slots = basis.at_nodes @ coefficients * self.stretch
            residuals, partials = linearise_at_edges(
                equations, basis, self._nodes, self.slots, dips
            )
            self.partials = partials[:, :, None]
            if count < 2:
                least = least_sizes(basis, self.partials, self.slots[:, None], self.stretch)
                floors = np.maximum(floors, least)
                sizes = usable_sizes(
                    np.maximum(np.abs(self.slots[basis.values]).max(axis=1), floors)
                )
            rows, weights = local_rows(basis, self.partials * self.stretch[..., None], sizes)
            *_, step, singular = lapack.dgesv(
                rows[0, :, width:], (residuals * weights[:, 0]).ravel()
            )
            coefficients[width:] -= step
            self.magnitudes = np.abs(basis.at_samples @ coefficients).max(axis=1)
            scale = self.scale = np.maximum(self.magnitudes, floors) + TINY**2
            length = (
                (np.abs(step).reshape(basis.amplitudes.shape) * basis.amplitudes).sum(axis=1)
                / scale
            ).max()
            if singular or not np.isfinite(length):
                return
            # Quadratic convergence predicts the next step from the last two.
            settled = length * (length / previous if count else 1) ** 2 < precision
            stalled = count > 1 and length > previous / 1.2
            if count or settled or equations.is_linear:
                tails = basis.tails(coefficients)
                if tolerance < (tails / scale).max() < _BLURRED:
                    tails = (tails - basis.blur(coefficients, self.knots[1], self.half)).clip(0)
                tail = (tails / scale).max()
                too_wide = tail > 3 * tolerance and length**2 < tail
                if settled or equations.is_linear or too_wide or (stalled and length < tolerance):
                    self.excess = tail / tolerance
                    return
            if stalled:
                return
            previous = length


class March:
    """An unknown is followed in relative terms down to `floor` times its largest magnitude.

    With `keeps_sides`, no divisor may change its sign, so that no piece steps over a weak pole.
    """

    def __init__(
        self,
        task: Task,
        state: Array,
        tops: Array,
        tolerance: float,
        floor: float,
        keeps_sides: bool = False,
    ) -> None:
        self._keeps_sides = keeps_sides
        self._task, self._tolerance, self._floor = task, tolerance, floor
        self._state, self._tops = state, tops
        self._knots = [float(task.first_knots[0])]
        self._rows: list[Array] = []
        self._largest = np.zeros(task.basis.unknowns)
        self._crossings: list[float] = []
        self._largest_slots = np.zeros(len(task.basis.owners))
        # Attempts that failed since the march last got on, in x or in the solution.
        self._failures, self._got_to = 0, self._knots[0]
        terms = task.equations.terms
        self._terms = terms if terms and terms.moving_switches else None
        self._sides = np.ones(len(self._terms.moving_switches) if self._terms else 0)

    def run(self) -> Pieces:
        task = self._task
        width = float(task.first_knots[-1] - task.first_knots[0]) / 8
        for stop in task.first_knots[1:]:
            while self._knots[-1] != stop:
                if len(self._rows) >= task.max_pieces:
                    raise self._unsolved(causes.too_many_pieces(task, self._knots[-1]))
                width = self._advance(float(stop), width)
                if self._largest.max() > _HUGE:
                    raise self._unsolved(causes.overflow(task, self._knots[-1]))
                x, earlier = self._knots[-1], self._knots[-_CREEP_PIECES:][0]
                if len(self._rows) > _CREEP_PIECES and abs(x - earlier) < _CREEP * abs(x):
                    raise self._unsolved(causes.stuck(task, x, self._pieces()))
                if abs(x - self._got_to) > _GETTING_ON * task.length:
                    self._failures, self._got_to = 0, x
                elif self._failures > _MOST_FAILURES:
                    raise self._unsolved(causes.noisy(task, x))
                done = abs(self._knots[-1] - self._knots[0]) / task.length
                task.progress.show(note=f"{done:.0%} of the interval, {len(self._rows)} pieces")
        return self._pieces()

    def _advance(self, stop: float, width: float) -> float:
        """Add one piece, and return the width to try next."""
        task, x = self._task, self._knots[-1]
        narrowest, flips, shrunk, jumps = task.narrowest(x), 0, False, False
        floors = self._floor * self._largest
        while True:
            # Two even pieces are better than a full one and a sliver.
            remaining = stop - x
            end = (
                stop
                if abs(remaining) < 1.1 * abs(width)
                else x + min(width, remaining / 2, key=abs)
            )
            is_free = flips > 2 * len(self._sides)
            piece = self._attempt(end, floors, is_free)
            factor = self._shrinking(piece)
            if factor == 1 and is_free:
                self._sides = self._sides_at_end(piece)
                break
            if factor == 1:
                switch, root = self._first_switch(piece)
                if switch is None:
                    break
                if abs(root - x) > narrowest:
                    shorter = piece if abs(root - end) <= narrowest else self._attempt(root, floors)
                    if shorter.excess < np.inf:
                        self._accept(shorter)
                        self._sides[switch] *= -1
                        self._note_crossing()
                        return end - x
                    factor = _AFTER_NEWTON_FAILS
                else:
                    jumps = jumps or self._jumps_at(switch)
                    self._sides[switch] *= -1
                    # No side fits. Only a jump can trap the solution; a kink needs no side held.
                    if (flips := flips + 1) > 2 * len(self._sides) and jumps:
                        raise self._unsolved(causes.sliding(task, x))
                    continue
            elif piece.excess < np.inf and not self._rows:
                # An unknown that starts as a power of x looks the same on every scale.
                floors = np.maximum(floors, self._floor * piece.magnitudes * (floors == 0))
            width, shrunk = (end - x) * factor, True
            if abs(width) < narrowest:
                raise self._unsolved(causes.stuck(task, x, self._pieces() if self._rows else None))
        self._accept(piece)
        growth = min(
            (_AIM / (piece.excess + TINY)) ** (1 / _GROW_RATE), 1.0 if shrunk else _MOST_GROWTH
        )
        return max((end - x) * growth, width * (end == stop and growth > 1), key=abs)

    def _attempt(self, end: float, floors: Array, is_free: bool = False) -> _Piece:
        piece = _Piece(self._task, self._knots[-1], end, self._state, self._tops)
        equations = self._task.equations
        piece.solve(
            equations.on_sides(self._sides) if self._terms and not is_free else equations,
            floors,
            self._tolerance * self._largest,
            self._tolerance,
        )
        self._failures += piece.excess > 1
        return piece

    def _jumps_at(self, switch: int) -> bool:
        """Whether the equations differ between the sides of a switch, at the march's state."""
        basis, x = self._task.basis, np.array(self._knots[-1:])
        slots = np.zeros((len(basis.owners), 1))
        slots[basis.state, 0], slots[basis.tops, 0] = self._state, self._tops
        other = self._sides * np.where(np.arange(len(self._sides)) == switch, -1, 1)
        (here, partials), (there, other_partials) = (
            self._task.equations.on_sides(sides).linearise(x, slots)
            for sides in (self._sides, other)
        )
        # The state misses the switch by its error, which a kink turns into a small difference.
        assert self._terms is not None
        inputs, bend = (x, *slots), (partials - other_partials)[..., 0]
        normal = self._terms.switch_gradients.table(inputs, (1,)).reshape(len(other), -1)[
            switch, 1:
        ]
        miss = self._terms.switch_arguments.table(inputs, (1,))[switch]
        by_kink = np.abs(bend @ normal * miss) / (normal @ normal + TINY**2)
        round_off = _KINK_ROUND_OFF * np.abs(bend) @ self._largest_slots
        return bool((np.abs(here - there)[:, 0] > 2 * by_kink + round_off).any())

    def _note_crossing(self) -> None:
        """Give up early on a solution that chatters, as each crossing is slow."""
        task, x = self._task, self._knots[-1]
        self._crossings.append(x)
        if len(self._crossings) > _CHATTER * task.max_pieces:
            recent = self._crossings[len(self._crossings) // 2 :]
            if (
                len(recent) * abs(task.first_knots[-1] - x)
                > task.max_pieces * abs(x - recent[0]) / _CHATTER
            ):
                raise self._unsolved(causes.too_many_pieces(task, x))

    def _sides_at_end(self, piece: _Piece) -> Array:
        assert self._terms is not None
        pieces = Pieces(self._task.basis, piece.knots, piece.coefficients[None])
        signs = Arguments(self._terms, pieces).signs[:, -1]
        return np.where(signs == 0, self._sides, signs)

    def _shrinking(self, piece: _Piece) -> float:
        """The factor by which the piece must shrink; 1 if it is good."""
        if piece.excess == np.inf or (self._keeps_sides and self._changes_sides(piece)):
            return _AFTER_NEWTON_FAILS
        if piece.excess > 1:
            return max((_AIM / piece.excess) ** (1 / _SHRINK_RATE), _MOST_SHRINKING)
        basis = self._task.basis
        allowed = _ROUND_OFF_SHARE * max(self._task.tol, _LEAST_TOL) * piece.scale
        if (basis.round_off(piece.coefficients) > allowed).any():
            return 0.6
        rates = local_rates(basis, piece.partials, piece.stretch)
        return 1 / parts_needed(basis, rates, np.array([piece.half]), self._task.length)[0]

    def _changes_sides(self, piece: _Piece) -> bool:
        basis = self._task.basis
        pieces = Pieces(basis, piece.knots, piece.coefficients[None])
        x, slots = points_of(piece.knots, basis.dense), pieces.slots(basis.at_dense)
        values = Guards(self._task).divisors(x, slots)[:, 0]
        return bool(((values > 0).any(axis=1) & (values < 0).any(axis=1)).any())

    def _first_switch(self, piece: _Piece) -> tuple[int | None, float]:
        """The first moving switch whose argument leaves its side, and where."""
        if self._terms is None:
            return None, 0.0
        pieces = Pieces(self._task.basis, piece.knots, piece.coefficients[None])
        arguments = Arguments(self._terms, pieces)
        # The piece may start on a switch, where the sign means nothing.
        wrong = arguments.signs[:, 1:] == -self._sides[:, None]
        if not wrong.any():
            return None, 0.0
        point = int(wrong.any(axis=0).argmax())
        switches = np.flatnonzero(wrong[:, point])
        on_switch = arguments.signs[switches, point] != self._sides[switches]
        if on_switch.any():
            return int(switches[on_switch.argmax()]), float(arguments.x[point])
        roots = arguments.roots(switches, np.full(len(switches), point))
        first = int(np.abs(roots - piece.knots[0]).argmin())
        return int(switches[first]), float(roots[first])

    def _accept(self, piece: _Piece) -> None:
        basis = self._task.basis
        self._knots.append(float(piece.knots[1]))
        self._rows.append(piece.coefficients)
        values = piece.slots[basis.values]
        if (np.ptp(values, axis=1) > _IDLE * piece.scale).any():
            self._failures = 0
        self._state = (basis.at_ends[:, 1] @ piece.coefficients * piece.stretch[:, 0])[basis.state]
        self._tops = piece.slots[basis.tops, -1]
        self._largest = np.maximum(self._largest, piece.magnitudes)
        if self._terms:
            self._largest_slots = np.maximum(self._largest_slots, np.abs(piece.slots).max(axis=1))

    def _pieces(self) -> Pieces:
        return Pieces(self._task.basis, np.array(self._knots), np.array(self._rows))

    def _unsolved(self, cause: Cause) -> UnsolvedError:
        return UnsolvedError(cause, self._pieces() if self._rows else None, final=True)
