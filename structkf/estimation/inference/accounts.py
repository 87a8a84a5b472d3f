"""Accounting for a whole record: by hits, event by event, or else by loads that last.

What each fit of a hit learns of the structure is the prior of the next, so the loudest comes first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from structkf.estimation.inference.findings import Findings, Stage, mean_misfit
from structkf.estimation.inference.footprints import with_doubt_of_shape
from structkf.estimation.inference.forward.chain import System
from structkf.estimation.inference.laplace import Fit
from structkf.estimation.inference.selection import NEGLIGIBLE, Candidate, exact_if_likelier
from structkf.estimation.inference.spectral import search
from structkf.estimation.inference.spectral.histories import findings_of
from structkf.estimation.inference.spectral.hypothesis import SpectralHypothesis
from structkf.estimation.inference.spectral.linearisation import SpectralFit
from structkf.estimation.inference.spectral.spreading import spread
from structkf.estimation.inference.survey import AUDIBLE, Survey
from structkf.estimation.inference.transient import hits
from structkf.estimation.inference.transient.events import AFTER, BEFORE, Event, events_of
from structkf.estimation.inference.transient.fitting import blank, fitted, on_window
from structkf.estimation.inference.transient.histories import tracks_of
from structkf.estimation.inference.transient.hypothesis import Hypothesis
from structkf.estimation.inference.transient.linearisation import Laplace
from structkf.estimation.inference.transient.onsets import missed_onset
from structkf.estimation.inference.transient.window import Window
from structkf.estimation.inference.unknowns import Belief
from structkf.estimation.priors.discrepancy import TILE
from structkf.estimation.priors.steady import Prior

_SUSPECT = 0.15  # a misfit of the known loads at which they teach nothing of the structure
_POOR = 0.3  # a misfit of hits that have ended, at which a lasting load is sought
_HOPELESS = 0.7  # a misfit of the clearest hit, half its energy, at which the search ends
_SUSTAINED = 0.5  # of a stretch's first power: what free vibration does not keep to its second half
_GROWN = 1.5  # times the power just after a hit: what no free vibration reaches later
_BRIEF = 0.8  # of a load's energy, within the length of some hits
_SHORTEST, _GLANCE = 64, 448  # samples: the fewest that show a lasting load, and enough


def findings(
    survey: Survey, systems: Sequence[System], steady: Prior | None, stage: Stage
) -> Findings:
    """Search the record. With a ``steady`` prior, every load is that process."""
    priors = [Candidate(system, Belief.at_first(system)) for system in systems]
    accounts = _Accounts(survey, priors, list(priors), stage)
    if steady is not None and systems[0].places.listed:
        return findings_of(search.all_listed(survey, priors), steady, stage)
    if survey.band and (steady is not None or not accounts.by_hits()):
        return findings_of(accounts.lasting, steady, stage)
    if survey.band and systems[0].known and not accounts.fits:
        return findings_of(accounts.of_known_loads(), None, stage)
    return accounts.of_hits()


@dataclass(eq=False)
class _Accounts:
    """The ``fits`` of each event that holds a hit, with their rivals, the best first.

    ``priors`` are the families before any fit, and ``candidates`` after those so far.
    """

    survey: Survey
    priors: Sequence[Candidate]
    candidates: list[Candidate]
    stage: Stage
    fits: list[list[Laplace]] = field(default_factory=list)
    best: Fit[Any] | None = None
    unexplained: float = 0.0
    is_moving: bool = False

    def by_hits(self) -> bool:
        """Fit the events. False as soon as it shows that some load lasts."""
        end = len(self.survey.readings)
        supplied = self._heard[1] > _SUSTAINED or any(map(self._grows, self.events))
        if self.events and supplied and self._lasts(_HOPELESS):
            return False
        if not self._is_free(0, max(self.events[0].onset - BEFORE, 0) if self.events else end):
            return False
        gaps, events = [], sorted(self.events, key=lambda e: (not e.at_rest, -e.power))
        for number, event in enumerate(events):
            self.stage("Fitting hits and the structure", number, len(events))
            if (window := self._event(event)) is None:
                return False
            gaps.append((window.stop, event.latest - BEFORE))
            if not number and self.best is not None and self.best.hypothesis.misfit > _HOPELESS:
                return True
        return all(self._is_free(*gap) for gap in gaps if self._spare and self._is_sustained(*gap))

    def of_hits(self) -> Findings:
        """What the events' fits found."""
        fits = [found[0] for found in self.fits]
        first = min((fit.hypothesis for fit in fits), key=lambda h: h.window.start, default=None)
        return Findings(
            tracks=tracks_of(self.fits, len(self.survey.readings)),
            loudest=fits[0] if fits else None,
            best=self.best,
            evidence=sum(fit.evidence for fit in fits),
            misfit=mean_misfit(fits) if fits else self.unexplained,
            unexplained=self.unexplained,
            is_moving=self.is_moving,
            at_rest=first is not None and first.motion is None,
        )

    def of_known_loads(self) -> list[SpectralFit]:
        """The account of the whole record by them alone, which a search may have made already."""
        if "lasting" in vars(self) and not self.lasting[0].hypothesis.unknown:
            return self.lasting
        return search.explain(self.survey, 0, len(self.survey.readings), self.priors, 0)

    @cached_property
    def events(self) -> list[Event]:
        """In the order of time."""
        return self._heard[0]

    @cached_property
    def _heard(self) -> tuple[list[Event], float]:
        system = self.priors[0].system
        modes = len(system.at(np.zeros(system.size)).modes.poles)
        return events_of(self.survey, modes, system.known_error)

    @cached_property
    def lasting(self) -> list[SpectralFit]:
        """The account of the whole record by lasting loads, and its rivals."""
        self.stage("Fitting lasting loads and the structure", 0, 1)
        survey, first, drawn = self.survey, None, self.priors[-1]
        if self.events and self.events[0].at_rest and drawn.system.places.continuous:
            first = hits.first_sighting(self.events[0], survey, drawn)
        return spread(
            search.explain(survey, 0, len(survey.readings), self.priors, first=first), self.priors
        )

    @property
    def _spare(self) -> bool:
        return len(self.survey.floor) > 1

    def _lasts(self, misfit: float, *, cut_off: bool = False) -> bool:
        """Whether lasting loads leave less than this ``misfit``, and are no mere hits. A hit that
        was ``cut_off`` may be brief, but is too long for its span."""
        h = self.lasting[0].hypothesis
        return bool(h.unknown) and h.misfit < misfit and (cut_off or self._peak(h) is None)

    def _peak(self, h: SpectralHypothesis) -> int | None:
        """The sample at which the loads peak, if they are as brief as the events and one more."""
        energies, peak = np.sum(h.histories**2, axis=0), 0
        total = energies.sum()
        for number in range(min(len(self.events) + 1, len(energies) // (6 * BEFORE))):
            at = int(energies.argmax())
            peak, energies[max(at - BEFORE, 0) : at + BEFORE] = peak if number else at, 0
        return h.lines.start + peak if energies.sum() < (1 - _BRIEF) * total else None

    def _event(self, event: Event) -> Window | None:
        """The window that its hits account for, or None if lasting loads do better."""
        fits = hits.explain(event, self.survey, self.candidates)
        best = fits[0].hypothesis
        if (later := self._missed(best, event)) is not None:
            return self._event(replace(event, latest=later.onset - BEFORE)) and self._event(later)
        # With no sensor to spare, a lasting load would explain any ringing of a wrong model.
        checked = self._spare or best.is_unexplained
        if (
            checked
            and best.unended
            and best.misfit > NEGLIGIBLE
            and self._lasts(best.misfit, cut_off=True)
        ):
            return None
        stop = min(event.onset + _GLANCE, event.latest)
        if (
            best.misfit > _POOR
            and (self._spare or (checked and self._is_sustained(event.onset, stop)))
            and self._lasts(_HOPELESS * best.misfit, cut_off=best.misfit > _HOPELESS)
        ):
            return None
        if best.sources:
            fits = exact_if_likelier([hits.loosened(fit) for fit in fits], fitted)
        if fits[0].hypothesis.unknown:
            fits[0] = with_doubt_of_shape(fits[0])
            self.fits.append(fits)
        self._adopt(fits[0], teaches=True)
        return fits[0].hypothesis.window

    def _missed(self, h: Hypothesis, event: Event) -> Event | None:
        """A later event: the residual leaps there, and until then the hits leave next to none."""
        if not h.unknown or h.unended or h.inner_misfit < NEGLIGIBLE:
            return None
        left = h.sensor_fits()[1] ** 2 / self.survey.floor[:, None]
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

    def _is_free(self, start: int, stop: int) -> bool:
        """Whether no unknown load lasts through a stretch in which no hit was heard."""
        survey, whole = self.survey, not self.events
        loudest = max((event.power for event in self.events), default=0.0)
        if not whole:
            y, least = survey.whitened[start:stop], max(AUDIBLE, NEGLIGIBLE**2 * loudest)
            if len(y) < _SHORTEST or np.mean(y.var(axis=0)) < least:
                return True
            window = Window(survey, start, min(stop, start + _GLANCE))
            still = replace(blank(self.candidates[0], window, moving=False), frozen=True)
            if len(y) <= _GLANCE and fitted(still, 3).hypothesis.loudness < AUDIBLE:  # hum or drift
                return True
        fit = (self.lasting if whole else search.explain(survey, start, stop, self.candidates, 1))[
            0
        ]
        if not (h := fit.hypothesis).unknown:
            # Free vibration teaches too little to choose among the candidates for what follows.
            self._adopt(fit, teaches=whole)
            return not (whole and h.sources)
        if len(h.unknown) > 1 or (peak := self._peak(h)) is None:
            return not (whole or self.lasting[0].hypothesis.unknown)
        onset, at_rest = peak - BEFORE // 4, not start and bool(survey.quiet)
        return self._event(Event(onset, onset, start, stop, at_rest, h.loudness)) is not None

    def _adopt(self, fit: Fit[Any], *, teaches: bool) -> None:
        h = fit.hypothesis
        if not h.unknown and h.loudness > AUDIBLE:
            self.unexplained, self.is_moving = max(self.unexplained, h.misfit), True
        if teaches and (h.unknown or (h.sources and h.misfit < _SUSPECT)):
            self.best, self.candidates = fit, [Candidate.after(fit)]

    def _grows(self, event: Event) -> bool:
        """Whether the response goes on growing after the span of an event's hits."""
        ended = event.last + 2 * AFTER
        power = np.mean(self.survey.whitened[event.onset : event.latest] ** 2, axis=1)
        early, late = np.split(power, [ended - event.onset])
        return len(late) > _SHORTEST and late[:_GLANCE].mean() > _GROWN * early.mean()

    def _is_sustained(self, start: int, stop: int) -> bool:
        if stop - start < _SHORTEST:
            return False
        power = np.mean(self.survey.whitened[max(start, 0) : stop] ** 2, axis=1)
        parts = [part.mean() for part in np.array_split(power, 8)]
        return bool(max(parts[4:]) > _SUSTAINED * np.mean(parts[:2]))
