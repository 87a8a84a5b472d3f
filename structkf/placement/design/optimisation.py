"""The search for a layout: exchanges on a coarse pool from several starts, then among all."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from structkf._values import IndexArray
from structkf.errors import InputError
from structkf.placement.design.candidates import Candidates
from structkf.placement.design.objectives import Objective, Scorer, without_each
from structkf.placement.node_sample import spread

_POOL = 160
_NEIGHBOURS = 24
_REVISIONS = 6
_GAIN = 1 - 1e-4


@dataclass(frozen=True, eq=False)
class LayoutOptimiser:
    """Layouts of ``count`` candidates, as lists that begin with the fixed ones.

    ``effort`` is about the number of layouts that one round of exchanges may score over all starts.
    """

    candidates: Candidates
    count: int
    spacing: float
    effort: float
    random: np.random.Generator

    def best(self, objective: Objective) -> tuple[list[int], Objective]:
        """The best layout found, and the objective as revised on the way."""
        found = [self._packed()]
        if self.count == self.candidates.fixed:
            return found[0], objective.revised(found[0])
        for _ in range(_REVISIONS):
            score = objective.scorer(self._pool)
            starts = [self._filled(score), *found, *(self._filled() for _ in range(self._starts))]
            layouts = [
                self._exchanged(start, score) for start in starts if len(start) == self.count
            ]
            distinct = sorted({tuple(sorted(layout)) for layout in layouts}, key=objective.error)
            polished = [self._polished(list(layout), objective) for layout in distinct[:2]]
            found.append(min(polished, key=objective.error))
            believed, objective = objective.error(found[-1]), objective.revised(found[-1])
            if objective.error(found[-1]) <= 1.01 * believed:
                break
        return min(found[1:], key=objective.error), objective

    def ranked(self, layout: Sequence[int], objective: Objective) -> list[int]:
        """The layout with the sensor that would be missed least put last, and so on forwards."""
        kept, dropped, fixed = list(layout), [], self.candidates.fixed
        while len(kept) > max(fixed, 1):
            errors = [objective.error(rest) for rest in without_each(kept)[fixed:]]
            dropped.append(kept.pop(fixed + int(np.argmin(errors))))
        return kept + dropped[::-1]

    @cached_property
    def _open(self) -> IndexArray:
        trials = np.arange(self.candidates.fixed, len(self.candidates.kind))
        return trials[self.candidates.free(range(self.candidates.fixed), trials, self.spacing)]

    @cached_property
    def _pool(self) -> IndexArray:
        """Evenly spread candidates of each kind."""
        kind = self.candidates.kind[self._open]
        groups = [self._open[kind == k] for k in np.unique(kind)]
        size = max(_POOL // len(groups), _POOL // 2, 2 * self.count)
        return np.concatenate([g[spread(self.candidates.points[g], size)] for g in groups])

    @property
    def _starts(self) -> int:
        return int(min(self.effort / (len(self._pool) * self.count), 30))

    def _filled(self, score: Scorer | None = None) -> list[int]:
        """Add the best of the pool, or a random one, until there are enough or none fits."""
        layout = list(range(self.candidates.fixed))
        while len(layout) < self.count:
            free = self.candidates.free(layout, self._pool, self.spacing)
            if not free.any():
                break
            errors = self.random.random(len(free)) if score is None else score(layout)
            layout.append(int(self._pool[np.where(free, errors, np.inf).argmin()]))
        return layout

    def _exchanged(self, layout: list[int], score: Scorer) -> list[int]:
        """Swap each sensor in turn for the best of the pool until none moves (Fedorov 1972)."""
        fixed, error, settled = self.candidates.fixed, np.inf, 0
        while settled < self.count - fixed:
            rest = without_each(layout)[fixed]
            free = self.candidates.free(rest, self._pool, self.spacing)
            errors = np.where(free, score(rest), np.inf)
            if errors.min() < _GAIN * error:
                layout, error, settled = [*rest, int(self._pool[errors.argmin()])], errors.min(), 1
            else:
                layout, settled = [*rest, layout[fixed]], settled + 1
        return layout

    def _polished(self, layout: list[int], objective: Objective) -> list[int]:
        """The same among each sensor's nearest neighbours, which the pool may have left out."""
        fixed, error, settled = self.candidates.fixed, objective.error(layout), 0
        points = self.candidates.points
        while settled < self.count - fixed:
            rest, moving = without_each(layout)[fixed], layout[fixed]
            order = np.linalg.norm(points[self._open] - points[moving], axis=1).argsort()
            # Every rank near by and ever fewer farther out, so that a fine mesh takes few moves.
            reach = max(2 * len(order) // _POOL, _NEIGHBOURS)
            ranks = np.unique(np.geomspace(1, reach + 1, 2 * _NEIGHBOURS).astype(int)) - 1
            near = self._open[order[ranks[ranks < len(order)]]]
            near = np.union1d(near[self.candidates.free(rest, near, self.spacing)], [moving])
            errors = objective.scorer(near)(rest)
            settled += 1
            if errors.min() < _GAIN * error:
                moving, error, settled = int(near[errors.argmin()]), errors.min(), 0
            layout = [*rest, moving]
        return layout

    def _packed(self) -> list[int]:
        """A layout that fits, or an error that says what would let one."""
        layout = self._packing(self.spacing)
        if len(layout) == self.count:
            return layout
        loose = len(self._packing(0.0))
        if loose < self.count:
            raise InputError(
                f"The allowed points and the types' limits leave room for {loose} sensors, not "
                f'{self.count}. Ask for {loose}, allow more points or types, or raise "most".'
            )
        low, high = 0.0, self.spacing
        for _ in range(16):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if len(self._packing(middle)) == self.count else (low, middle)
            )
        digit = 10 ** np.floor(np.log10(low) - 1) if low else 1.0
        raise InputError(
            f"Only {len(layout)} of the {self.count} sensors were found to fit {self.spacing:g} "
            f"apart. Lower the spacing to {np.floor(low / digit) * digit:.2g}, ask for fewer "
            "sensors, or allow more points."
        )

    def _packing(self, spacing: float) -> list[int]:
        """The fullest of several packings: sweeps along each axis, and the farthest point first."""
        points, fixed = self.candidates.points, list(range(self.candidates.fixed))
        everyone = np.arange(len(fixed), len(points))
        axes = points[everyone].T
        orders = [np.lexsort(np.roll(axes, k, axis=0)) for k in range(len(axes))]
        orders.append(spread(points[everyone], 4 * self.count))
        fullest = fixed
        for order in orders:
            layout, trials = list(fixed), everyone[order]
            while len(layout) < self.count:
                trials = trials[self.candidates.free(layout, trials, spacing)]
                if not len(trials):
                    break
                layout.append(int(trials[0]))
            fullest = max(fullest, layout, key=len)
            if len(fullest) == self.count:
                break
        return fullest
