"""The gains of a linear filter, block by block, each by the cheapest way that is exact enough.

Full steps of the covariance serve at the start and wherever the set of present readings changes.
Once it has been calm for a while, the schedule is reviewed at ever longer intervals, and moves on
to Chandrasekhar's recursion or to a fixed gain. No decision depends on the readings' values or on
how they are chunked.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from structkf._values import Array, Mask
from structkf.filters.chandrasekhar import compress, factorise, recur
from structkf.filters.coasting import plan_coast
from structkf.filters.joint import GainRule
from structkf.filters.stream import State

FULL, LOW_RANK, FIXED = range(3)
_CALM_SAMPLES = 16
_TABLE_SIZE = 2**16  # numbers in one table of gains: small enough to stay in the cache


class Gains(NamedTuple):
    """What a block of samples needs, one entry for each sample.

    ``gain`` is ``K'`` and ``weight`` the inverse covariance of the innovation. ``variance`` is the
    diagonal of the covariance, and ``rows`` those of its rows that were asked for. With a fixed
    gain, ``gain`` and ``weight`` have one entry. ``variance`` and ``rows`` then have two, between
    which each sample lies at its share ``between``.
    """

    samples: int
    gain: Array
    weight: Array
    log_determinant: float
    variance: Array
    rows: Array
    between: Array | None = None

    def each(self, table: Array) -> Array:
        """A part of ``variance`` or ``rows``, with one entry for each sample."""
        if self.between is None:
            return table
        if np.array_equal(table[0], table[1]):
            return np.broadcast_to(table[0], (self.samples, *table.shape[1:]))
        return np.multiply.outer(self.between, table[1] - table[0]) + table[0]


@dataclass(frozen=True, eq=False)
class Schedule:
    """Advances the covariance in a state. Arrays in the state are replaced, never changed."""

    rule: GainRule
    tolerance: float

    def start(self) -> State:
        """The state before the first sample."""
        p, n = self.rule.H.shape
        counts = {"mode": FULL, "calm": 0, "review": 2, "stride": 0, "knots": 0, "into": 0}
        empty = ("covariance", "change", "jump", "wide")
        return {
            **{name: np.array(count) for name, count in counts.items()},
            **{name: np.empty((0, n)) for name in empty},
            "present": np.ones(p, bool),
            "gain": np.zeros((p, n)),
            "weight": np.zeros((p, p)),
            "log_determinant": np.array(0.0),
            "signs": np.empty(0),
            "peak": np.empty(0),
        }

    def next(self, state: State, present: Mask, limit: int, rows: slice) -> Gains:
        """The gains of from 1 to ``limit`` samples that all have the ``present`` readings."""
        if (present != state["present"]).any():
            self._restart(state, _CALM_SAMPLES)
            state["present"] = present.copy()
        if state["mode"] == FIXED:
            return self._fixed(state, limit, rows)
        longest = max(_TABLE_SIZE // state["gain"].size, 8)
        count = int(min(limit, longest, state["review"] - state["calm"]))
        if not len(state["covariance"]):
            count = 1
        gains = (self._low_rank if state["mode"] == LOW_RANK else self._full)(state, count, rows)
        state["calm"] = state["calm"] + count
        if state["calm"] == state["review"]:
            self._review(state)
        return gains

    def covariance(self, state: State) -> Array:
        """The covariance at the last sample."""
        P = state["covariance"]
        if state["mode"] == FIXED:
            return P + state["into"] / state["stride"] * state["change"]
        return P + state["wide"].T @ state["wide"] if len(state["wide"]) else P

    def _restart(self, state: State, review: int) -> None:
        if state["mode"] == FIXED:
            state["covariance"] = self.covariance(state)
        state.update(mode=np.array(FULL), calm=np.array(0), review=np.array(review))

    def _full(self, state: State, count: int, rows: slice) -> Gains:
        P, wide = state["covariance"], state["wide"]
        tables, log_determinant = [], 0.0
        for _ in range(count):
            update = self.rule.step(P if len(P) else None, wide, state["present"])
            comparable = len(P) and not len(wide)
            before, P, wide = P, update.covariance, update.factor
            whole = P + wide.T @ wide if len(wide) else P
            tables.append((update.gain, update.weight, whole.diagonal(), whole[rows]))
            log_determinant += update.log_determinant
        state.update(
            covariance=P,
            wide=wide,
            change=P - before if comparable and not len(wide) else P[:0],
            gain=update.gain,
            weight=update.weight,
            log_determinant=np.array(update.log_determinant),
        )
        gain, weight, variance, kept = map(np.array, zip(*tables, strict=True))
        return Gains(count, gain, weight, log_determinant, variance, kept)

    def _low_rank(self, state: State, count: int, rows: slice) -> Gains:
        P, signs = state["covariance"], state["signs"]
        names = "change", "gain", "weight", "log_determinant"
        first = *(state[name] for name in names), P.diagonal()
        tables = [np.empty((count + 1, *entry.shape)) for entry in first]
        for table, entry in zip(tables, first, strict=True):
            table[0] = entry
        L, gain, weight, log_determinant, variance = tables
        rule = self.rule
        recur(rule.transition, rule.prediction, signs, L, gain, weight, variance, log_determinant)
        state.update(
            (name, np.array(table[-1])) for name, table in zip(names, tables, strict=False)
        )
        L = L[1:]
        state["covariance"] = P + _signed_square(L, signs)
        kept = np.matmul(L[:, :, rows].transpose(0, 2, 1) * signs, L)
        if kept.size:
            kept[0] += P[rows]
            for k in range(1, count):
                kept[k] += kept[k - 1]
        return Gains(count, gain[1:], weight[1:], log_determinant[1:].sum(), variance[1:], kept)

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
        if state["into"] == stride and state["knots"] == 1:
            self._restart(state, 2)
        elif state["into"] == stride:
            later = state["jump"] @ growth @ state["jump"].T
            state.update(covariance=P + growth, change=(later + later.T) / 2)
            state.update(into=np.array(0), knots=state["knots"] - 1)
        return gains

    def _review(self, state: State) -> None:
        state["review"] = state["calm"] + max(int(state["calm"]) // 2, 2 * _CALM_SAMPLES)
        P, change, low_rank = state["covariance"], state["change"], state["mode"] == LOW_RANK
        if not (np.isfinite(P).all() and np.isfinite(change).all() and (low_rank or len(change))):
            return
        if low_rank:
            change = _signed_square(change[None], state["signs"])
        rule, variance = self.rule, np.maximum(P.diagonal(), 0.0)
        if self.tolerance and (
            coast := plan_coast(rule, P, change, state["gain"], state["present"], self.tolerance)
        ):
            growth = (coast.growth + coast.growth.T) / 2
            state.update(mode=np.array(FIXED), change=growth, jump=coast.jump, into=np.array(0))
            state.update(stride=np.array(coast.stride), knots=np.array(coast.knots))
        elif low_rank and (variance < state["peak"] / 10).any():
            # The recursion never forgets its round-off, so it starts afresh as variances fall.
            self._restart(state, 2)
        elif low_rank:
            L, signs = compress(state["change"], state["signs"], np.sqrt(variance))
            state.update(change=L, signs=signs, peak=np.maximum(state["peak"], variance))
        elif rule.optimal and (change.diagonal() >= -variance / 20).all():
            L, signs = factorise(change, np.sqrt(variance))
            if len(L) <= max(0.6 * len(P), 48):
                state.update(mode=np.array(LOW_RANK), change=L, signs=signs, peak=variance)


def _signed_square(L: Array, signs: Array) -> Array:
    """The sum of ``L[k]' J L[k]``, as products of the symmetric kind that cost half as much."""
    positive, n = np.count_nonzero(signs > 0), L.shape[-1]
    up, down = L[:, :positive].reshape(-1, n), L[:, positive:].reshape(-1, n)
    return up.T @ up - down.T @ down if len(down) else up.T @ up
