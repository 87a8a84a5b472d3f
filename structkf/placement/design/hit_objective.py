"""The expected error of a hit on the structure as built, as a thing to make small."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray
from structkf.channels import Sensor
from structkf.placement.design.candidates import Candidates
from structkf.placement.design.objectives import Objective, Scorer
from structkf.placement.expected.channels import BuiltSensor
from structkf.placement.expected.forecast import Forecast, jumps
from structkf.placement.expected.information import shared_information
from structkf.placement.expected.posterior import Target, with_prior

_CACHE = 200e6  # bytes of candidates' information that are kept
_OVERHEAD = 80  # unknowns whose arithmetic takes as long as the calls around it


class HitObjective(Objective):
    """The geometric mean of the ``subject``'s rms error over the ``forecast``'s hits, plus the mean
    jump to a rival. A plain mean would draw all sensors to the few hits beside a support.

    ``noise`` is that of each candidate.
    """

    def __init__(
        self,
        forecast: Forecast,
        subject: str,
        virtual: Sequence[Sensor],
        candidates: Candidates,
        noise: Array,
    ) -> None:
        self._forecast, self._subject = forecast, subject
        self._candidates, self._noise = candidates, noise
        hits, unseen = (
            forecast.hits,
            forecast.built(virtual, np.ones(len(virtual))) if virtual else [],
        )
        self._target = Target.of(subject, hits, unseen)
        self._built: dict[int, BuiltSensor] = {}
        kept = max(int(_CACHE / (8 * len(hits) * hits.size**2)), 16)
        self._information: Callable[[int], Array] = lru_cache(kept)(self._information_of)
        self._worst: Callable[[frozenset[int]], IndexArray] = lru_cache(None)(self._worst_of)

    @property
    def cost(self) -> float:
        hits = self._forecast.hits
        channels = 3 if (self._candidates.riders >= 0).any() else 1
        return channels * (len(hits) + 2) * (hits.size**3 + _OVERHEAD**3)

    def scorer(self, trials: IndexArray) -> Scorer:
        self._build(trials.tolist())
        return lambda chosen: self._errors(chosen, trials.tolist(), frozenset(chosen))

    def error(self, chosen: Sequence[int]) -> float:
        return float(self._errors(chosen[:-1], chosen[-1:], frozenset(chosen))[0])

    def _errors(self, chosen: Sequence[int], trials: Sequence[int], seen: frozenset[int]) -> Array:
        """The rivals are the worst ones of the layout ``seen``."""
        self._build([*chosen, *trials])
        hits, rivals = self._forecast.hits, self._forecast.rivals
        none = np.zeros((len(hits), hits.size, hits.size))
        had = with_prior(sum(map(self._information, chosen), none))
        variances = np.array([self._target.variances(had + self._information(t)) for t in trials])
        errors = np.exp(np.log(np.maximum(variances, 1e-300)).mean(axis=1) / 2)
        if rivals.gaps.any():
            before = self._gains(chosen)
            worst = self._worst(seen)
            for k, trial in enumerate(trials):
                chance, gaps = rivals.risk(np.hstack([before, self._gains([trial])]), worst)
                errors[k] += np.mean(chance * jumps(self._subject, gaps))
        return errors

    def _build(self, leads: Sequence[int]) -> None:
        pool = self._candidates
        if rows := [i for i in pool.channels(leads) if i not in self._built]:
            sensors = [pool.sensor(i) for i in rows]
            built = self._forecast.built(
                sensors, self._noise[rows], pool.direct[rows], placed=min(rows) >= pool.fixed
            )
            self._built |= zip(rows, built, strict=True)

    def _information_of(self, lead: int) -> Array:
        rows, hits = self._candidates.channels([lead]), self._forecast.hits
        first, *more = (shared_information(self._built[i], hits) for i in rows)
        return sum(more, first)

    def _gains(self, leads: Sequence[int]) -> ComplexArray:
        rows = self._candidates.channels(leads)
        return self._forecast.rivals.gains([self._built[i] for i in rows])

    def _worst_of(self, layout: frozenset[int]) -> IndexArray:
        return self._forecast.rivals.worst(self._gains(sorted(layout)))
