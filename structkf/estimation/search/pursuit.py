"""Explaining one episode by as few forces as will do."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import gammainccinv

from structkf._values import Array, ComplexArray, Mask
from structkf.estimation.search.dynamics import Dynamics
from structkf.estimation.search.episodes import MOST_IMPULSES, Episode, impulse_spacing
from structkf.estimation.search.equations import Problem
from structkf.estimation.search.fitting import Fit, doubting_shapes, fit
from structkf.estimation.search.hypothesis import POLES, Belief, Hypothesis, Source
from structkf.estimation.search.pairs import sorted_out
from structkf.estimation.search.places import Places
from structkf.estimation.search.scan import Scan, scan_hit, scan_lasting
from structkf.estimation.search.spectra import Spectra
from structkf.estimation.search.survey import Survey
from structkf.estimation.search.verdicts import (
    DECISIVE,
    FAINTEST,
    cuts,
    earns_a_look,
    is_no_ghost,
    is_noise,
    promises,
)

_HOPELESS = 0.4  # a share left unexplained that no longer stretch will mend
_GROWTH = 3.0  # of the stretch, from one stage to the next


@dataclass(frozen=True, eq=False)
class Pursuit:
    """The search for up to ``most`` forces at once in one episode."""

    survey: Survey
    dynamics: Dynamics
    places: Places
    known: tuple[Source, ...]
    belief: Belief
    episode: Episode
    most: int

    @cached_property
    def whole(self) -> Problem:
        """The problem on which all hypotheses are compared."""
        return self._problem(self.episode.start, self.episode.stop)

    @cached_property
    def blank(self) -> Hypothesis:
        """No unknown force."""
        return Hypothesis(self.known, {POLES: self.belief.mean})

    def explain(self) -> Fit:
        """The best fit: of one force or none, unless more are called for."""
        if not self.most:
            return self._grown(self.blank, self.episode.start)
        kept = self._single()
        if not kept.hypothesis.unknown:
            return kept
        kept = last = sorted_out(kept)
        if is_noise(kept):
            return kept
        best = self._doubted(kept)
        while not is_noise(last) and len(last.hypothesis.unknown) < self.most:
            richer = [f for f in self._with_another(last) if earns_a_look(f, last)]
            if not richer:
                break
            last = min(richer, key=lambda f: f.surprise)
            if is_no_ghost(last, kept, best):
                best = kept = last
            elif last.excess < 0.03:
                break
        return best

    def lesson(self, found: Fit) -> Fit:
        """The fit to learn the poles from: ``found``, or that of its ring-down alone.

        A force that is not quite a hit, such as a step, would bend the frequencies to fit phases.
        """
        hypothesis = found.hypothesis
        ends = [source.times[-1] for source in hypothesis.sources if source.times is not None]
        if not ends or hypothesis.lasting or is_noise(found):
            return found
        start, stop = round(max(ends) / self.survey.step), self.episode.stop
        if 2 * (stop - start) < stop - self.episode.start:
            return found
        after = replace(self, episode=Episode(start, stop)).whole
        ringing = fit(after, Hypothesis(self.known, {POLES: hypothesis.values[POLES]}), 12)
        return ringing if cuts(ringing, found) else found

    def _doubted(self, plain: Fit) -> Fit:
        """The fit again with inexact mode shapes, which can wake a mode that had seemed idle."""
        hypothesis = doubting_shapes(self.whole, plain.hypothesis, 0.1)
        times = hypothesis.sources[-1].times
        if times is None:
            return min(plain, fit(self.whole, hypothesis, 6), key=lambda f: f.surprise)
        again = self._grown(self._afresh(hypothesis), round(times[-1] / self.survey.step))
        return min(plain, again, key=lambda f: f.surprise)

    def _afresh(self, hypothesis: Hypothesis) -> Hypothesis:
        """Without what a poorer hypothesis made of the poles."""
        return replace(hypothesis, values={**hypothesis.values, POLES: self.belief.mean})

    def _single(self) -> Fit:
        """The best fit with one force or none."""
        fits = []
        for attempt in self._attempts():
            fits.append(attempt)
            if is_noise(attempt):
                break
        # Coloured noise can pass for a slow force at little cost in evidence, but it is no answer.
        enough = max(10 * min(f.excess for f in fits), 0.1)
        best = min((f for f in fits if f.excess <= enough), key=lambda f: f.surprise)
        if best.hypothesis.unknown and (best.misfit > 0.1 * best.loudness or not self._rests):
            idle = next((f for f in fits if not f.hypothesis.unknown), None)
            idle = idle or fit(self.whole, best.hypothesis.without(len(self.known)), 3)
            lasting = best.hypothesis.sources[-1].times is None
            if best.surprise > idle.surprise - DECISIVE or (lasting and not cuts(best, idle)):
                return idle
        return best

    def _attempts(self) -> Iterator[Fit]:
        """Fits of one force or none, the likeliest kinds first."""
        if self.episode.hit is None:
            yield self._grown(self.blank, self.episode.start)
        else:
            times = self._times(self.episode.hit[1])
            best = self._hits(self.blank, times)
            yield best
            while (longer := self._longer(best, times)) is not None:
                times, shorter, best = longer, best, self._hits(self.blank, longer)
                yield best
                if not cuts(best, shorter):
                    break
        if len(self.survey.sensors) > 1 and (self.episode.hit is None or best.excess > 0.03):
            for lasting in self._lasting(self.blank, self.whole.spectra.values):
                if self.episode.hit is None and (hit := _burst(lasting)) is not None:
                    # A hit too faint to have been heard shows in the lasting force's history.
                    aware = replace(self, episode=replace(self.episode, hit=hit))
                    yield aware._hits(self.blank, aware._times(hit[1]))
                yield lasting

    def _longer(self, current: Fit, times: Array) -> Array | None:
        end = min(times[0] + 2.2 * np.ptp(times), times[0] + 0.6 * self._after(times))
        longer = self._times(round(end / self.survey.step))
        return longer if 1.3 * len(times) < len(longer) and 2e-3 < current.excess < 0.6 else None

    def _with_another(self, best: Fit) -> Iterator[Fit]:
        if best.excess < FAINTEST:
            return
        hypothesis, hit = best.hypothesis, self.episode.hit
        if hit is not None:
            spans = [s.times for s in hypothesis.sources if s.times is not None]
            yield (richer := self._hits(hypothesis, spans[0] if spans else self._times(hit[1])))
            if is_noise(richer):
                return
        if hypothesis.lasting + 1 < len(self.survey.sensors):
            yield from self._lasting(hypothesis, best.prediction.unexplained, best)

    def _hits(self, hypothesis: Hypothesis, times: Array) -> Fit:
        """Add a hit in the first moments, while wrong frequencies matter little, and go on."""
        last = round(times[-1] / self.survey.step)
        if hypothesis.lasting:
            return _best(scan_hit(self.whole, hypothesis, times), self.whole) or fit(
                self.whole, hypothesis, 0
            )
        early = self._stages(last)[0]
        hypothesis = self._afresh(hypothesis)
        found = _best(self.scan(hypothesis, times, early), early)
        if hypothesis.unknown and not promises(found, fit(early, hypothesis, 5, enough=3.0)):
            return fit(self.whole, hypothesis, 0)
        stalls = 0
        for _ in range(5 * len(hypothesis.unknown)):
            if found is None or is_noise(found):
                break
            # The first of two forces was placed to explain both, so each is sought again.
            others = found.hypothesis.without(len(self.known))
            again = _best(self.scan(others, times, early), early)
            if again is None or again.surprise > found.surprise + DECISIVE:
                break
            stalls, found = stalls + (again.surprise > found.surprise - DECISIVE), again
            if stalls == 2:
                break
        return self._grown(found.hypothesis if found else hypothesis, last, skip=1)

    def scan(self, hypothesis: Hypothesis, times: Array, problem: Problem) -> Scan:
        """Scan for a hit. From rest, a long silence is put first, which pins the free state."""
        spectra = problem.spectra
        if spectra.at_rest and not hypothesis.lasting:
            n = len(spectra.readings)
            problem = self._problem(spectra.start - n, spectra.start + n)
        return scan_hit(problem, hypothesis, times)

    def middle(self, times: Array) -> Problem:
        """A stretch that is long enough to tell places apart and short enough to scan."""
        stages = self._stages(round(times[-1] / self.survey.step))
        return stages[min(1, len(stages) - 1)]

    def _lasting(
        self, hypothesis: Hypothesis, unexplained: ComplexArray, simpler: Fit | None = None
    ) -> Iterator[Fit]:
        lines = _loud_lines(unexplained, self.whole.spectra.white)
        if not lines.any():
            return
        if not any(source.times is not None for source in hypothesis.sources):
            hypothesis = self._afresh(hypothesis)
        found = _best(scan_lasting(self.whole, hypothesis, lines), self.whole, steps=8)
        if simpler is not None and not promises(found, simpler):
            return
        for _ in range(2 if hypothesis.unknown else 0):
            if found is None or is_noise(found):
                break
            first = found.hypothesis.sources[len(self.known)]
            others = found.hypothesis.without(len(self.known))
            if first.times is None:
                again = _best(scan_lasting(self.whole, others, lines), self.whole, steps=8)
            else:
                again = self._hits(others, first.times)
            found = min(found, again or found, key=lambda f: f.surprise)
        if found is not None:
            yield fit(self.whole, found.hypothesis, 20)

    def _grown(self, hypothesis: Hypothesis, last: int, skip: int = 0) -> Fit:
        """Fit ever longer stretches, so that the poles never slip a cycle."""
        for stage in self._stages(last)[skip:-1]:
            current = fit(stage, hypothesis, 8, enough=3.0)
            hypothesis = current.hypothesis
            if current.excess > _HOPELESS and not current.explains:
                return fit(self.whole, hypothesis, 0)
        return fit(self.whole, hypothesis, 8 * max(len(hypothesis.unknown), 1), enough=2.0)

    def _stages(self, last: int) -> list[Problem]:
        """Stretches about the hit that ends at sample ``last``, up to the whole episode."""
        episode, dynamics, step = self.episode, self.dynamics, self.survey.step
        first = episode.hit[0] if episode.hit else last
        # The first has a few cycles, and several readings for each mode.
        crowded = 3 * len(dynamics.free) / (dynamics.band * len(self.survey.sensors))
        length = max(12 / dynamics.band, crowded) / step
        stages: list[Problem] = []
        while last + 1.5 * length < episode.stop:
            start = max(episode.start, first - round(length))
            stages.append(self._problem(start, last + round(length), 0.03 / 3 ** len(stages)))
            length *= _GROWTH
        return [*stages, self.whole]

    def _problem(self, start: int, stop: int, tolerance: float = 0.0) -> Problem:
        spectra = Spectra.of(self.survey, start, stop, self.dynamics.band, self.episode.quiet)
        return Problem(self.dynamics, self.places, spectra, self.belief, max(tolerance, 1e-3))

    def _times(self, last: int) -> Array:
        assert self.episode.hit is not None
        first, step = self.episode.hit[0], self.survey.step
        times = np.arange(first, last + 0.5, impulse_spacing(self.dynamics) / step) * step
        return times[:MOST_IMPULSES]

    def _after(self, times: Array) -> float:
        return self.episode.stop * self.survey.step - times[0]

    @property
    def _rests(self) -> bool:
        return self.episode.quiet is not None and not self.known


def _best(scan: Scan, problem: Problem, steps: int = 5) -> Fit | None:
    """The best fit from the scan's highest peaks."""
    best = None
    for start in scan.best(4, 0.85):
        attempt = fit(problem, start, steps, enough=3.0)
        best = min(best or attempt, attempt, key=lambda f: f.surprise)
        if is_noise(best):
            break
    return best


def _loud_lines(lines: ComplexArray, white: float) -> Mask:
    power, p = (np.abs(lines) ** 2).sum(axis=1) / white, lines.shape[1]
    loud = (power > gammainccinv(p, 1e-4)) | (uniform_filter1d(power, 9) > 2.5 * p)
    return maximum_filter1d(loud, 3)


def _burst(lasting: Fit) -> tuple[int, int] | None:
    """The span that holds much of a lasting force's energy, if a short one does."""
    spectra = lasting.problem.spectra
    width = round(24 * impulse_spacing(lasting.problem.dynamics) / spectra.step)
    energy = spectra.samples(lasting.prediction.forces[-1]) ** 2
    held = uniform_filter1d(energy, width) * width / energy.sum()
    if held.max() < max(0.15, 5 * width / len(energy)):
        return None
    middle = spectra.start + int(uniform_filter1d(energy, width // 3 + 1).argmax())
    return max(middle - width // 2, spectra.start), min(
        middle + width // 2, spectra.start + len(energy)
    )
