"""Initial value problems, piece by piece: each piece starts from the state where the last ends."""

import numpy as np

from anf.arrays import EPSILON, TINY, Array
from anf.problems.jumps import Side
from anf.solving.checks import causes
from anf.solving.checks.poles import Guards
from anf.solving.features.rates import local_rates, parts_needed
from anf.solving.features.switches import Arguments, sides_at
from anf.solving.initial.attempt import Attempt
from anf.solving.initial.stopping import Stopping
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.failure import Cause, UnsolvedError
from anf.solving.task.task import Task

# The truncation grows with about the 20th power of the width. Both rates err towards a narrower
# piece, as a rejected one costs a whole attempt.
_SHRINK_RATE, _GROW_RATE = 10.0, 22.0
# The next piece aims at this share of the tolerance. Its width changes within these factors.
_AIM, _MOST_GROWTH, _MOST_SHRINKING = 0.03, 2.5, 0.15
_AFTER_NEWTON_FAILS = 0.35
# A piece's stored form may lose this share of tol, which is taken as no less than the least.
_ROUND_OFF_SHARE, _LEAST_TOL = 0.3, 1e-13
# No layer takes this many pieces to cover this share of x: the march is creeping along an edge.
_CREEP_PIECES, _CREEP = 300, 1e-7
# A march is lost in round-off once this many attempts have failed without its gaining that share of
# the interval, and without a piece in which an unknown moved by that share of its size.
_MOST_FAILURES, _GETTING_ON, _IDLE = 60, 5e-2, 1e-3
# A difference across a switch of this share of its terms is round-off.
_KINK_ROUND_OFF = 1e3 * EPSILON
# A march is hopeless after this share of max_pieces in crossings, if at their recent rate the rest
# would need max_pieces over that share.
_CHATTER = 0.1
# The zero of `until` is approached by this share of the way at a time, to this share of tol.
_APPROACH, _NEAR_END = 0.8, 1e-2
# Squares of larger values overflow.
_HUGE = 1e150


class March:
    """A march from the slots `first`, in pieces whose truncation is within `tolerance`.

    An unknown is followed in relative terms down to `floor` times its largest magnitude. With
    `keeps_signs`, no divisor may change its sign, so that no piece steps over a weak pole.
    """

    def __init__(
        self, task: Task, first: Array, tolerance: float, floor: float, keeps_signs: bool = False
    ) -> None:
        self._task, self._tolerance, self._floor = task, tolerance, floor
        self._slots, self._keeps_signs = first, keeps_signs
        self._knots = [float(task.first_knots[0])]
        self._rows: list[Array] = []
        self._largest = np.zeros(task.basis.unknowns)
        self._crossings: list[float] = []
        self._largest_slots = np.zeros(task.basis.slot_count)
        # Attempts that failed since the march last got on, in x or in the solution.
        self._failures, self._got_to = 0, self._knots[0]
        terms = task.equations.terms
        self._terms = terms if terms and terms.moving_switches else None
        self._sides = np.zeros(0)
        if self._terms:
            arguments = self._terms.switch_arguments.at(task.first_knots[:1], first[:, None])
            sides = np.nan_to_num(sides_at(self._terms, arguments)[:, 0])
            self._sides = sides + (sides % 2 == 0)
        # The values of the switches of the equations' `Jumps`, on the last piece and the next.
        self._jumped_from: Array | None = None
        self._jumping_to: Array | None = None
        stops = task.problem.stops
        self._stopping, self._has_stopped = Stopping(stops, tolerance) if stops else None, False

    def run(self) -> Pieces:
        task = self._task
        width = float(task.first_knots[-1] - task.first_knots[0]) / 8
        for stop in task.first_knots[1:]:
            while self._knots[-1] != stop:
                if len(self._rows) >= task.max_pieces:
                    raise self._unsolved(causes.too_many_pieces(task, self._knots[-1]))
                width = self._advance(float(stop), width)
                if self._has_stopped:
                    return self._pieces()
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
                switch, turn, root = self._first_switch(piece)
                if switch is None:
                    break
                if abs(root - x) > narrowest:
                    shorter = piece if abs(root - end) <= narrowest else self._attempt(root, floors)
                    if shorter.excess < np.inf:
                        self._accept(shorter)
                        self._sides[switch] += turn
                        self._note_crossing()
                        return end - x
                    factor = _AFTER_NEWTON_FAILS
                else:
                    jumps = jumps or self._jumps_at(switch, turn)
                    self._sides[switch] += turn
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

    def _attempt(self, end: float, floors: Array, is_free: bool = False) -> Attempt:
        """Unless it `is_free`, the piece holds each switch on its present side."""
        task = self._task
        piece = Attempt(task.basis, self._knots[-1], end, self._first_slots(end))
        equations = task.equations if is_free else task.equations.on_sides(self._sides)
        piece.solve(equations, floors, self._largest, self._tolerance)
        task.effort.newton_steps += piece.steps
        self._failures += piece.excess > 1
        return piece

    def _first_slots(self, end: float) -> Array:
        """Those at the end of the last piece, after any jump."""
        task, x, before = self._task, self._knots[-1], self._jumped_from
        if (jumps := task.equations.jumps) is None:
            return self._slots
        moving = self._terms.moving_switches if self._terms else []
        after = self._jumping_to = jumps.sides(
            np.array([(x + end) / 2]), moving, self._sides[:, None]
        )
        if before is None or not jumps.happen(before, after)[0]:
            return self._slots
        slots = jumps.across(x, Side(self._slots[:, None], before), after)[:, 0]
        if np.isnan(slots).any():
            raise self._unsolved(causes.ambiguous_jump(task, x))
        return slots

    def _jumps_at(self, switch: int, turn: float) -> bool:
        """Whether the equations differ between the sides of a switch, at the march's state."""
        x, slots = np.array(self._knots[-1:]), self._slots[:, None]
        other = self._sides + turn * (np.arange(len(self._sides)) == switch)
        (here, partials), (there, other_partials) = (
            self._task.equations.on_sides(sides).linearise(x, slots)
            for sides in (self._sides, other)
        )
        # The state misses the switch by its error, which a kink turns into a small difference.
        assert self._terms is not None
        bend = (partials - other_partials)[..., 0]
        normal = self._terms.switch_gradients.at(x, slots).reshape(len(other), -1)[switch, 1:]
        level = self._terms.levels[switch][round(self._sides[switch] / 2 + turn / 4)]
        miss = self._terms.switch_arguments.at(x, slots)[switch] - level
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

    def _sides_at_end(self, piece: Attempt) -> Array:
        assert self._terms is not None
        sides = Arguments(self._terms, piece.pieces).sides[:, -1]
        return np.where(sides % 2 == 1, sides, self._sides)

    def _shrinking(self, piece: Attempt) -> float:
        """The factor by which the piece must shrink; 1 if it is good."""
        if piece.excess == np.inf or (self._keeps_signs and self._changes_signs(piece)):
            return _AFTER_NEWTON_FAILS
        if piece.excess > 1:
            return max((_AIM / piece.excess) ** (1 / _SHRINK_RATE), _MOST_SHRINKING)
        if self._stopping and not self._rows and self._stopping.hides_a_bounce(piece.pieces):
            return _MOST_SHRINKING
        basis = self._task.basis
        allowed = _ROUND_OFF_SHARE * max(self._task.tol, _LEAST_TOL) * piece.sizes
        if (basis.round_off(piece.coefficients)[: basis.unknowns] > allowed).any():
            return 0.6
        rates = local_rates(basis, piece.partials, piece.stretch)
        return 1 / parts_needed(basis, rates, np.array([piece.half]), self._task.length)[0]

    def _changes_signs(self, piece: Attempt) -> bool:
        values = Guards(self._task).divisors(*piece.pieces.at_dense())[:, 0]
        return bool(((values > 0).any(axis=1) & (values < 0).any(axis=1)).any())

    def _first_switch(self, piece: Attempt) -> tuple[int | None, float, float]:
        """The first moving switch whose argument leaves its side, the side's change, and where."""
        if self._terms is None:
            return None, 0.0, 0.0
        arguments = Arguments(self._terms, piece.pieces)
        offsets = arguments.sides - self._sides[:, None]
        # The piece may start on a level, where the side means nothing.
        wrong = np.abs(offsets[:, 1:]) > 1
        if not wrong.any():
            return None, 0.0, 0.0
        point = int(wrong.any(axis=0).argmax())
        switches = np.flatnonzero(wrong[:, point])
        turns = 2 * np.sign(offsets[switches, point + 1])
        # An argument may leave one level and reach the next before the second point.
        is_past = ~(offsets[switches, point] * turns <= 0)
        levels = (self._sides[switches] / 2 + turns / 4).round().astype(np.intp)
        roots = np.full(len(switches), arguments.x[point])
        if not is_past.any():
            roots = arguments.roots(switches, np.full(len(switches), point), levels)
        first = int(is_past.argmax() if is_past.any() else np.abs(roots - piece.knots[0]).argmin())
        return int(switches[first]), turns[first], float(roots[first])

    def _accept(self, piece: Attempt) -> None:
        if self._stopping and (zero := self._stopping.first_zero(piece.pieces)):
            x, way = self._knots[-1], zero[1] - self._knots[-1]
            self._has_stopped = bool(abs(way) <= self._task.narrowest(x) and self._rows)
            if self._has_stopped:
                return
            # A zero that the term creeps up to is placed well only from close by.
            is_far = abs(way) > _NEAR_END * self._task.tol * abs(zero[1] - self._knots[0])
            if is_far and self._stopping.creeps(piece.pieces, *zero):
                nearer = self._attempt(x + _APPROACH * way, self._floor * self._largest)
                if nearer.excess <= 1:
                    self._accept(nearer)
                    return
            piece, self._has_stopped = self._ending_at(piece, *zero), True
        basis, self._jumped_from = self._task.basis, self._jumping_to
        self._knots.append(float(piece.knots[1]))
        self._rows.append(piece.coefficients)
        values = piece.slots[basis.unknown_values]
        if (np.ptp(values, axis=1) > _IDLE * piece.sizes).any():
            self._failures = 0
        self._slots = basis.at_ends[:, 1] @ piece.coefficients * piece.stretch[:, 0]
        self._slots[basis.highest] = piece.slots[basis.highest, -1]
        self._largest = np.maximum(self._largest, piece.magnitudes)
        if self._stopping and not self._has_stopped:
            near = _NEAR_END * self._task.tol * abs(self._knots[-1] - self._knots[0])
            self._has_stopped = self._stopping.is_about_to_end(piece.pieces, near)
        if self._terms:
            self._largest_slots = np.maximum(self._largest_slots, np.abs(piece.slots).max(axis=1))

    def _ending_at(self, piece: Attempt, term: int, end: float) -> Attempt:
        """A piece is most accurate at its end, so the zero is placed once more from there."""
        assert self._stopping is not None
        for _ in range(2):
            shorter = self._attempt(end, self._floor * self._largest)
            if shorter.excess == np.inf:
                break
            piece, end = shorter, self._stopping.nearer_end(shorter.pieces, term)
        return piece

    def _pieces(self) -> Pieces:
        return Pieces(self._task.basis, np.array(self._knots), np.array(self._rows))

    def _unsolved(self, cause: Cause) -> UnsolvedError:
        return UnsolvedError(cause, self._pieces() if self._rows else None, final=True)
