"""The search for a layout: exchanges with candidates drawn from all, then with near ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from structkf._values import IndexArray
from structkf.errors import InputError
from structkf.placement.design.candidates import Candidates
from structkf.placement.design.objectives import Objective, without_each
from structkf.placement.node_sample import spread

WORK = 1.2e11
"""The multiplications that one search may take: some ten seconds. It is not timed, so that the
same seed gives the same layout on any machine."""

_DRAWS = (8, 160)  # the fewest and the most candidates that one exchange tries
_SWEEPS = 5  # over all sensors, which the work should pay for
_MOST_STARTS, _MOST_TRIALS = 4, 40_000
_GAIN = 1 - 1e-4


@dataclass(frozen=True, eq=False)
class LayoutOptimiser:
    """Layouts as lists of candidates that begin with the fixed ones, and lie ``spacing`` apart.

    Sensors of their size need ``least_spacing`` of that. One search takes about ``work``.
    """

    candidates: Candidates
    spacing: float
    random: np.random.Generator
    least_spacing: float = 0.0
    work: float = WORK

    def best(self, objective: Objective, count: int) -> list[int]:
        """The best layout found, from as many starts as the work allows."""
        packed, fixed = self._packed(count), self.candidates.fixed
        if count == fixed:
            return packed
        trials, draws = self._effort(objective, count)
        starts = int(np.clip(trials / (_SWEEPS * draws * (count - fixed)), 1, _MOST_STARTS))
        found = []
        for number in range(starts):
            layout = list(range(fixed))
            for size in range(fixed, count):  # greedily, but in later starts half of it by chance
                lucky = number and size < (fixed + count) / 2
                layout = self._with_best(
                    objective, layout, self._drawn(layout, 1 if lucky else draws)
                )
            found.append(self._moved(objective, layout if len(layout) == count else packed))
        return self._polished(objective, min(found, key=objective.error))

    def grown(self, objective: Objective, layout: list[int]) -> list[int]:
        """With one more sensor, if one fits."""
        draws = self._effort(objective, len(layout) + 1)[1]
        return self._with_best(objective, layout, self._drawn(layout, draws))

    def improved(self, objective: Objective, layout: list[int]) -> list[int]:
        """With its sensors moved to better places."""
        return self._polished(objective, self._moved(objective, layout))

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

    def _effort(self, objective: Objective, count: int) -> tuple[float, int]:
        """The trials of a whole search, and of one exchange."""
        trials = min(self.work / objective.cost, _MOST_TRIALS)
        new = max(count - self.candidates.fixed, 1)
        return trials, int(min(np.clip(trials / (_SWEEPS * new), *_DRAWS), len(self._open)))

    def _drawn(self, layout: Sequence[int], count: int) -> IndexArray:
        free = self._open[self.candidates.free(layout, self._open, self.spacing)]
        return self.random.permutation(free)[:count]

    def _near(self, layout: Sequence[int], moving: int, count: int) -> IndexArray:
        """Every rank near by and ever fewer farther out, so that a fine mesh takes few moves."""
        free = self._open[self.candidates.free(layout, self._open, self.spacing)]
        points = self.candidates.points
        order = np.linalg.norm(points[free] - points[moving], axis=1).argsort(kind="stable")
        ranks = np.unique(np.geomspace(1, max(len(order) // 40, count), count).astype(int))
        return free[order[ranks[ranks < len(order)]]]

    def _with_best(self, objective: Objective, layout: list[int], trials: IndexArray) -> list[int]:
        if len(trials) > 1:
            trials = trials[[objective.scorer(trials)(layout).argmin()]]
        return [*layout, *trials.tolist()]

    def _moved(self, objective: Objective, layout: list[int]) -> list[int]:
        draws = self._effort(objective, len(layout))[1]
        return self._exchanged(objective, layout, lambda rest, _: self._drawn(rest, draws), 2.5)

    def _polished(self, objective: Objective, layout: list[int]) -> list[int]:
        count = min(self._effort(objective, len(layout))[1], _DRAWS[1] // 4)
        return self._exchanged(objective, layout, partial(self._near, count=count), 1.5)

    def _exchanged(
        self,
        objective: Objective,
        layout: list[int],
        offer: Callable[[list[int], int], IndexArray],
        sweeps: float,
    ) -> list[int]:
        """Swap each sensor in turn for the best on offer, until none moves (Fedorov 1972) or these
        ``sweeps``' share of the work is done."""
        fixed, error, settled = self.candidates.fixed, objective.error(layout), 0
        left = self._effort(objective, len(layout))[0] * sweeps / _SWEEPS
        left = max(left, _DRAWS[0] * (len(layout) - fixed))
        while settled < len(layout) - fixed and left > 0:
            rest, moving = without_each(layout)[fixed], layout[fixed]
            trials = offer(rest, moving)
            new = self._with_best(objective, rest, trials)
            layout, settled, left = [*rest, moving], settled + 1, left - len(trials) - 1
            # A trial's score knows only the rivals of the other sensors, so it is checked.
            if len(trials) and (checked := objective.error(new)) < _GAIN * error:
                layout, error, settled = new, checked, 0
        return layout

    def _packed(self, count: int) -> list[int]:
        """A layout that fits, or an error that says what would let one."""
        layout = self._packing(count, self.spacing)
        if len(layout) == count:
            return layout
        loose = len(self._packing(count, self.least_spacing))
        if loose < count:
            raise InputError(
                f"The allowed points and the types' limits leave room for {loose} sensors, not "
                f'{count}. Ask for {loose}, allow more points or types, or raise "most".'
                + " Or lower the sensors' size and margin."
                * bool(self.least_spacing)
            )
        low, high = self.least_spacing, self.spacing
        for _ in range(16):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if len(self._packing(count, middle)) == count else (low, middle)
            )
        digit = 10 ** np.floor(np.log10(low) - 1) if low else 1.0
        raise InputError(
            f"Only {len(layout)} of the {count} sensors were found to fit {self.spacing:g} "
            f"apart. Lower the spacing to {np.floor(low / digit) * digit:.2g}, ask for fewer "
            "sensors, or allow more points."
        )

    def _packing(self, count: int, spacing: float) -> list[int]:
        """The fullest of several packings: sweeps along each axis, and the farthest point first."""
        points, fixed = self.candidates.points, list(range(self.candidates.fixed))
        everyone = np.arange(len(fixed), len(points))
        axes = points[everyone].T
        orders = [np.lexsort(np.roll(axes, k, axis=0)) for k in range(len(axes))]
        orders.append(spread(points[everyone], 4 * count))
        fullest = fixed
        for order in orders:
            layout, trials = list(fixed), everyone[order]
            while len(layout) < count:
                trials = trials[self.candidates.free(layout, trials, spacing)]
                if not len(trials):
                    break
                layout.append(int(trials[0]))
            fullest = max(fullest, layout, key=len)
            if len(fullest) == count:
                break
        return fullest
