"""Accounting for a whole record: its events one by one, and the stretches between them.

What each fit learns of the structure is the prior of the next, so the loudest comes first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from structkf.estimation.inference import hits, lasting
from structkf.estimation.inference.events import AFTER, BEFORE, Event, events_of
from structkf.estimation.inference.fitting import fitted
from structkf.estimation.inference.forward.chain import System
from structkf.estimation.inference.hypothesis import Belief, Hypothesis, Source
from structkf.estimation.inference.linearisation import Laplace
from structkf.estimation.inference.onsets import missed_onset
from structkf.estimation.inference.selection import (
    NEGLIGIBLE,
    Candidate,
    blank,
    exact_if_likelier,
    log_odds,
    loosened,
    on_window,
)
from structkf.estimation.inference.survey import AUDIBLE, Survey
from structkf.estimation.inference.window import Window
from structkf.estimation.priors.discrepancy import TILE
from structkf.estimation.priors.lasting import Lasting

Stage: TypeAlias = Callable[[str, int, int], object]
"""Called with the name of a stage, and how many of how many parts of it are done."""

_SUSPECT = 0.15  # a misfit of hits that a lasting load may be the cause of
_POOR = 0.3  # and one at which it is sought beside hits that have ended
_HOPELESS = 0.7  # a misfit of the clearest hit, half its energy, at which the search ends
_SUSTAINED = 0.5  # of a stretch's first power: what free vibration does not keep to its second half
_BRIEF = 0.8  # of a load's energy, within a hit's length
_SHORTEST = 64  # samples in which a lasting load is sought


@dataclass(eq=False)
class Accounts:
    """The ``fits`` of each window that holds a load, with their rivals, the best first.

    ``lasting`` are the lasting loads, which act ``since`` a sample before which the structure was
    at rest, or else throughout. ``best`` is the last fit that taught something of the structure,
    and ``unexplained`` the largest misfit of a loud window that was left with no load.
    """

    survey: Survey
    candidates: list[Candidate]
    fits: list[list[Laplace]] = field(default_factory=list)
    lasting: list[Source] = field(default_factory=list)
    since: int | None = None
    best: Laplace | None = None
    unexplained: float = 0.0
    is_moving: bool = False
    loudest: float = 0.0
    misfits: list[tuple[float, float]] = field(default_factory=list)

    @classmethod
    def of(cls, survey: Survey, systems: Sequence[System], stage: Stage) -> "Accounts":
        """Search the record."""
        self = cls(survey, [Candidate(s, Belief.before_any_record(s.size)) for s in systems])
        if not survey.band:
            return self
        modes = len(systems[0].at(np.zeros(systems[0].size)).modes.poles)
        events, end = events_of(survey, modes), len(survey.readings)
        self.loudest = max((event.power for event in events), default=0.0)
        stage("Looking for lasting loads", 0, 1)
        self._stretch(0, max(events[0].onset - BEFORE, 0) if events else end, first=True)
        gaps = []
        for number, event in enumerate(sorted(events, key=lambda e: (not e.at_rest, -e.power))):
            stage("Fitting hits and the structure", number, len(events))
            gaps.append((self._event(event).stop, event.latest - BEFORE))
            if not number and self.best is not None and self.best.hypothesis.misfit > _HOPELESS:
                return self
        for start, stop in gaps:
            self._stretch(start, stop, first=False)
        return self

    def _event(self, event: Event) -> Window:
        event = replace(event, at_rest=event.at_rest and not (self.lasting and self._began(event)))
        present = self.lasting if self._began(event) else []
        fits = hits.explain(event, self.survey, self.candidates, present)
        best = fits[0].hypothesis
        if not present and (later := self._missed(best, event)) is not None:
            self._event(replace(event, latest=later.onset - BEFORE))
            return self._event(later)
        window = replace(best.window, stop=min(best.window.start + lasting.LENGTH, event.latest))
        supplied = best.misfit > _POOR and self._is_sustained(event.onset, window.stop)
        if (
            (best.unended or supplied)
            and len(best.system.places.shapes)
            and window.length >= _SHORTEST
        ):
            fits = self._or_lasting(fits, event, window, present)
        self._adopt(fits, event.onset - BEFORE if event.at_rest else None)
        return fits[0].hypothesis.window

    def _missed(self, h: Hypothesis, event: Event) -> Event | None:
        """A later event: the residual leaps there, and until then the hits leave next to none."""
        if not h.hits or h.unended or h.misfit < NEGLIGIBLE:
            return None
        left = h.weights.split(h.residual)[1] ** 2 / self.survey.floor[:, None]
        powers = left.reshape(len(left), -1, TILE).mean(axis=(0, 2))
        block = missed_onset(powers, (event.last + AFTER + BEFORE - h.window.start) // TILE + 2)
        if block is None:
            return None
        onset = h.window.start + block * TILE - TILE  # a soft hit shows some samples late
        until = fitted(on_window(h, replace(h.window, stop=onset - BEFORE)), 4).hypothesis
        if until.misfit > h.misfit / 4:
            return None
        earliest = event.last + AFTER // 2
        return Event(onset, onset + 2 * TILE, earliest, event.latest, False, float(powers[block]))

    def _or_lasting(
        self, fits: list[Laplace], event: Event, window: Window, present: Sequence[Source]
    ) -> list[Laplace]:
        """The hits' fits, unless lasting loads in their place or beside them have better odds."""
        best, since = fits[0].hypothesis, event.onset - BEFORE if event.at_rest else None
        odds = log_odds(fitted(on_window(best, window), 3))
        ended = [source for source in best.hits if source not in best.unended]
        # Several free loads could mimic any ringing, so only a response that is kept up gets them.
        most = lasting.MOST if not ended and self._is_sustained(event.onset, window.stop) else 1
        rivals = lasting.explain(
            replace(window, onset=None), self.candidates, [*present, *ended], since, most
        )
        if ended and rivals[0].hypothesis.misfit > _POOR:  # the model is at fault, not the loads
            return fits
        # A hit that is cut off while it acts leaves a ringing, which model error can pass for.
        cut_off = best.unended and best.misfit > _SUSPECT > 2 * rivals[0].hypothesis.misfit
        return rivals if cut_off or log_odds(rivals[0]) > odds else fits

    def _stretch(self, start: int, stop: int, *, first: bool) -> None:
        """Look between events, where only a lasting load can keep the structure moving."""
        y = self.survey.whitened[start : max(stop, start)]
        if len(y) < (_SHORTEST if stop < len(self.survey.readings) or start else 1):
            return
        events_follow = stop < len(self.survey.readings)
        least = max(AUDIBLE, NEGLIGIBLE**2 * self.loudest) if events_follow or not first else 0.0
        if np.mean(y.var(axis=0)) < least:
            return
        if not first and (self.lasting or not self._is_sustained(start, stop)):
            return
        window, since = lasting.loudest(self.survey, start, stop), None
        if first and self.survey.quiet and window.start < self.survey.quiet + lasting.LENGTH // 2:
            begin = max(self.survey.quiet - BEFORE, 0)
            window, since = Window(self.survey, begin, min(begin + lasting.LENGTH, stop)), begin
        still = replace(blank(self.candidates[0], window, moving=False), frozen=True)
        if events_follow and fitted(still, 3).hypothesis.loudness < AUDIBLE:  # hum or drift
            return
        fits = lasting.explain(window, self.candidates, self.lasting, since)
        if (event := self._unheard(fits[0].hypothesis, start, stop)) is not None:
            self._event(event)
            return
        # A stretch with no load teaches too little to choose among the candidates for what follows.
        self._adopt(fits, since, teaches=bool(fits[0].hypothesis.unknown) or not events_follow)

    def _unheard(self, h: Hypothesis, start: int, stop: int) -> Event | None:
        """The event of a hit that began too softly to be heard, if the one load is so short."""
        if len(h.unknown) != 1 or self.lasting:
            return None
        squares, first = h.histories[0] ** 2, h.unknown[0].prior.first  # type: ignore[union-attr]
        peak = int(squares.argmax())
        if (
            squares[max(peak - BEFORE, 0) : peak + BEFORE].sum() < _BRIEF * squares.sum()
            or len(squares) < 6 * BEFORE
        ):
            return None
        onset = first + peak - BEFORE // 4
        return Event(onset, onset, start, stop, h.motion is None, h.loudness)

    def _adopt(self, fits: list[Laplace], since: int | None, *, teaches: bool = True) -> None:
        if teaches and fits[0].hypothesis.sources:
            fits = exact_if_likelier([loosened(fit) for fit in fits])
        best = fits[0].hypothesis
        found = [source for source in best.unknown if isinstance(source.prior, Lasting)]
        if len(found) > len(self.lasting):
            self.since = self.since if self.lasting else since
            self.lasting = [fits[0].settled(source) for source in found]
        if best.unknown:
            self.fits.append(fits)
        elif best.loudness > AUDIBLE:
            self.unexplained, self.is_moving = max(self.unexplained, best.misfit), True
        if teaches and (best.unknown or (best.sources and best.misfit < _SUSPECT)):
            self.best, self.candidates = fits[0], [Candidate.after(fits[0])]

    def _began(self, event: Event) -> bool:
        return self.since is None or self.since < event.onset - BEFORE

    def _is_sustained(self, start: int, stop: int) -> bool:
        power = np.mean(self.survey.whitened[max(start, 0) : stop] ** 2, axis=1)
        parts = [part.mean() for part in np.array_split(power, 8)]
        return bool(max(parts[4:]) > _SUSTAINED * np.mean(parts[:2]))
