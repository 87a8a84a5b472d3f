"""The gains of a linear filter, block by block, each by the cheapest way that is exact enough.

Full steps of the covariance serve at the start and wherever the set of present readings changes.
Once it has been calm for a while, the schedule is reviewed at ever longer intervals, and moves on
to Chandrasekhar's recursion or to a fixed gain. No decision depends on the readings' values or on
how they are chunked.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from structkf._values import Array, Mask
from structkf.filters.kernels.chandrasekhar import (
    Recurring,
    Ride,
    accumulate_rows,
    compress,
    factorise,
    signed_square,
    tabulate,
)
from structkf.filters.kernels.doubling import growth_after
from structkf.filters.kernels.joint import GainRule
from structkf.filters.kernels.steady_state_gain import plan_steady_stretch
from structkf.filters.stream import State

FULL, LOW_RANK, FIXED = range(3)
NO_ROWS = slice(0, 0)
_CALM_SAMPLES = 16
_CREEP_STEPS = 256  # a gain that would leave the tolerance within these is not worth a plan
_ANCHOR = ("anchor_signs", "anchor_change", "anchor_gain", "anchor_weight")
_TABLE_SIZE = 2**17  # numbers in one table of gains: small enough to stay in the cache
_RIDE = 1024  # samples in a block that stores neither gains nor factors
_DOUBLING_COST = 64  # in steps of a recursion of full rank
# How closely doubling must give the variances: to go on from, and only to be reported.
_TO_RESUME, TO_REPORT = 1e-11, 1e-5


class Gains(NamedTuple):
    """What a block of samples needs, one entry for each sample.

    ``gain`` is ``K'`` and ``weight`` the inverse covariance of the innovation. ``variance`` is the
    diagonal of the covariance, and ``rows`` those of its rows that were asked for. With a fixed
    gain, ``gain`` and ``weight`` have one entry. ``variance`` and ``rows`` then have two, between
    which each sample lies at its share ``between``. A ride leaves only the last gain and weight.
    """

    samples: int
    gain: Array
    weight: Array
    log_determinant: float
    variance: Array
    rows: Array
    between: Array | None = None

    def each(self, table: Array, function: Callable[[Array], Array] = np.asarray) -> Array:
        """A ``function`` of a part of ``variance`` or ``rows``, with one entry for each sample."""
        if self.between is None:
            return function(table)
        if np.array_equal(table[0], table[1]):
            value = function(table[:1])
            return np.broadcast_to(value, (self.samples, *value.shape[1:]))
        line = np.multiply.outer(self.between, table[1] - table[0])
        line += table[0]
        return function(line)


@dataclass(frozen=True, eq=False)
class GainSchedule:
    """Advances the covariance in a state. Arrays in the state are replaced, never changed.

    Chandrasekhar's recursion has no use for the covariance itself, and adding it up costs half as
    much again. So it may be left ``behind``, to be caught up from an anchor if it is ever needed.
    """

    rule: GainRule
    tolerance: float

    def start(self) -> State:
        """The state before the first sample."""
        p, n = self.rule.H.shape
        counts = ("calm", "behind", "needed", "stride", "knots", "into")
        empty = ("covariance", "variance", "peak", "wide", "change", "signs", "jump", "rows")
        return {
            **dict.fromkeys(counts, np.array(0)),
            **dict.fromkeys(empty + _ANCHOR, np.empty((0, n))),
            **dict.fromkeys(("gain", "gain_step"), np.zeros((p, n))),
            "mode": np.array(FULL),
            "review": np.array(2),
            "present": np.ones(p, bool),
            "weight": np.zeros((p, p)),
            "log_determinant": np.array(0.0),
        }

    def next(self, state: State, present: Mask, limit: int, rows: slice, *, lazy: bool) -> Gains:
        """The gains of from 1 to ``limit`` samples that all have the ``present`` readings."""
        if (present != state["present"]).any():
            self._restart(state, _CALM_SAMPLES)
            state["present"] = present.copy()
        if state["mode"] == FIXED:
            return self._fixed(state, limit, rows)
        longest = self._table_length(rows.stop - rows.start + len(state["signs"]))
        count = min(limit, longest, int(state["review"] - state["calm"]))
        if state["mode"] == LOW_RANK:
            return self._counted(state, self._low_rank(state, count, rows, lazy, None))
        return self._counted(
            state, self._full(state, count if len(state["covariance"]) else 1, rows)
        )

    def can_carry(self, state: State, present: Mask) -> bool:
        """Whether the next gains come from Chandrasekhar's recursion."""
        return bool(state["mode"] == LOW_RANK and (present == state["present"]).all())

    def carry(self, state: State, y: Array, columns: slice, *, lazy: bool) -> tuple[Gains, Ride]:
        """Take the estimate through the first of the readings ``y`` while working out the gains."""
        longest = _RIDE if lazy and not state["needed"] else self._table_length(len(state["signs"]))
        count = min(len(y), longest, int(state["review"] - state["calm"]))
        ride = Ride.of(y[:count], state["mean"], columns)
        return self._counted(state, self._low_rank(state, count, NO_ROWS, lazy, ride)), ride

    def covariance(self, state: State, agreement: float = _TO_RESUME) -> Array:
        """The covariance at the last sample."""
        self._catch_up(state, agreement)
        P = state["covariance"]
        if state["mode"] == FIXED:
            return P + state["into"] / state["stride"] * state["change"]
        return P + state["wide"].T @ state["wide"] if len(state["wide"]) else P

    def _table_length(self, rows: int) -> int:
        """The samples in one block, each with its gain and ``rows`` more rows of that length."""
        p, n = self.rule.H.shape
        return max(min(_TABLE_SIZE // (p * n), 16 * _TABLE_SIZE // (rows * n + 1)), 8)

    def _counted(self, state: State, gains: Gains) -> Gains:
        state["calm"] = np.array(state["calm"] + gains.samples)
        if state["calm"] == state["review"]:
            self._review(state)
        return gains

    def _restart(self, state: State, review: int) -> None:
        if state["mode"] != FULL:
            state["covariance"] = self.covariance(state)
        state.update(mode=np.array(FULL), calm=np.array(0), review=np.array(review))

    def _full(self, state: State, count: int, rows: slice) -> Gains:
        P, wide, gain = state["covariance"], state["wide"], state["gain"]
        tables, log_determinant = [], 0.0
        for _ in range(count):
            step = self.rule.step(P if len(P) else None, wide, state["present"])
            before, previous_gain = P[:0] if len(wide) else P, gain
            P, wide, gain = step.covariance, step.wide, step.gain
            whole = P + wide.T @ wide if len(wide) else P
            tables.append((gain, step.weight, whole.diagonal().copy(), whole[rows].copy()))
            log_determinant += step.log_determinant
        state.update(covariance=P, variance=tables[-1][2], wide=wide, weight=step.weight)
        state.update(gain=gain, gain_step=gain - previous_gain)
        state["log_determinant"] = np.array(step.log_determinant)
        state["change"] = P - before if len(before) and not len(wide) else P[:0]
        gain, weight, variance, kept = map(np.array, zip(*tables, strict=True))
        return Gains(count, gain, weight, log_determinant, variance, kept)

    def _low_rank(
        self, state: State, count: int, rows: slice, lazy: bool, ride: Ride | None
    ) -> Gains:
        if not (lazy := lazy and not state["needed"]):
            self._catch_up(state, _TO_RESUME)
        elif not state["behind"]:
            state.update((name, state[name.removeprefix("anchor_")]) for name in _ANCHOR)
        P, signs, kept = state["covariance"], state["signs"], np.empty((count, 0, len(self.rule.F)))
        last, wanted = Recurring(*map(state.__getitem__, Recurring._fields)), rows.stop > rows.start
        keep = {"every_factor": wanted or not lazy, "every_gain": ride is None}
        tables, step = tabulate(self.rule, signs, last, count, **keep, ride=ride)
        state.update((name, np.array(table[-1])) for name, table in tables._asdict().items())
        state["gain_step"], (L, gain, weight, variance, log_determinant) = step, tables
        if wanted:
            before = np.array(state["rows"] if state["behind"] else P[rows], order="C")
            kept = np.empty((count, *before.shape))
            accumulate_rows(L, signs, rows.start, before, kept)
            state["rows"] = kept[-1]
        if lazy:
            state["behind"] = state["behind"] + count
        else:
            state["covariance"] = P + signed_square(L, signs)
        return Gains(count, gain, weight, log_determinant.sum(), variance, kept)

    def _catch_up(self, state: State, agreement: float) -> None:
        """By doubling, or by going through the recursion again."""
        if not (behind := int(state["behind"])):
            return
        P, (signs, L, gain, weight) = state["covariance"], (state[name] for name in _ANCHOR)
        variance, longest = state["variance"], self._table_length(len(signs))
        state["behind"] = np.array(0)
        if behind * len(signs) >= _DOUBLING_COST * len(P):
            change, std = signed_square(L[None], signs), np.sqrt(np.abs(variance))
            with suppress(np.linalg.LinAlgError):
                state["covariance"] = P + growth_after(self.rule, change, gain, weight, behind, std)
                if np.allclose(state["covariance"].diagonal(), variance, rtol=agreement, atol=0):
                    return
            state["needed"] = np.array(1)  # and likely to be again, so it is kept up from now on
        last = Recurring(L, gain, weight, variance, state["log_determinant"])
        for done in range(0, behind, longest):
            tables, _ = tabulate(
                self.rule, signs, last, min(longest, behind - done), every_gain=False
            )
            P, last = P + signed_square(tables.change, signs), Recurring(*(t[-1] for t in tables))
        state["covariance"] = P

    def _fixed(self, state: State, limit: int, rows: slice) -> Gains:
        P, growth = state["covariance"], state["change"]
        into, stride = int(state["into"]), int(state["stride"])
        count = min(limit, stride - into)
        gains = Gains(
            count,
            state["gain"][None],
            state["weight"][None],
            count * float(state["log_determinant"]),
            np.array([P.diagonal(), P.diagonal() + growth.diagonal()]),
            np.array([P[rows], P[rows] + growth[rows]]),
            np.arange(into + 1, into + count + 1) / stride,
        )
        state["into"] = np.array(into + count)
        if into + count == stride and state["knots"] == 1:
            self._restart(state, 2)
        elif into + count == stride:
            state.update(covariance=P + growth, change=state["jump"] @ growth @ state["jump"].T)
            state.update(into=np.array(0), knots=state["knots"] - 1)
        return gains

    def _review(self, state: State) -> None:
        state["review"] = state["calm"] + max(int(state["calm"]) // 4, 2 * _CALM_SAMPLES)
        change, variance = state["change"], np.maximum(state["variance"], 0.0)
        low_rank = state["mode"] == LOW_RANK
        if not (np.isfinite(change.sum() + variance.sum()) and (low_rank or len(change))):
            return
        if self._fix(state, variance):
            return
        if low_rank and (variance < state["peak"] / 10).any():
            # The recursion never forgets its round-off, so it starts afresh as variances fall.
            self._restart(state, 2)
        elif low_rank:
            L, signs = compress(change, state["signs"], np.sqrt(variance))
            state.update(change=L, signs=signs, peak=np.maximum(state["peak"], variance))
        elif self.rule.optimal and (change.diagonal() >= -variance / 20).all():
            L, signs = factorise(change, np.sqrt(variance))
            if self._rank_pays(len(L)):
                state.update(mode=np.array(LOW_RANK), change=L, signs=signs, peak=variance)

    def _rank_pays(self, r: int) -> bool:
        """By the products of a step of each kind. A full step also passes over all of ``P``."""
        (p, n), q = self.rule.H.shape, len(self.rule.transition.dense)
        return r * (r + q + 3 * p) <= n * (2 * q + 3 * p + 64)

    def _fix(self, state: State, variance: Array) -> bool:
        """Fix the gain if that is safe. One that still moves too fast is not looked into."""
        moved = self.rule.noise**2 @ state["gain_step"] ** 2
        if not (self.tolerance and (_CREEP_STEPS**2 * moved <= self.tolerance**2 * variance).all()):
            return False
        P, change = self.covariance(state), state["change"]
        if state["mode"] == LOW_RANK:
            change = signed_square(change[None], state["signs"])
        stretch = plan_steady_stretch(
            self.rule, P, change, state["gain"], state["present"], self.tolerance
        )
        if stretch:
            state.update(mode=np.array(FIXED), change=stretch.growth, jump=stretch.jump)
            state.update(
                stride=np.array(stretch.stride), knots=np.array(stretch.knots), into=np.array(0)
            )
        return stretch is not None
