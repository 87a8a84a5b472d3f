"""The loads' histories over the whole record, from the fits of its windows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from structkf._values import Array
from structkf.estimation.inference import scan
from structkf.estimation.inference.accounts import Accounts, Stage
from structkf.estimation.inference.budget import budget_of
from structkf.estimation.inference.fitting import fitted
from structkf.estimation.inference.forward.integration import placed
from structkf.estimation.inference.hypothesis import Hypothesis, Source
from structkf.estimation.inference.lasting import LENGTH
from structkf.estimation.inference.linearisation import Laplace
from structkf.estimation.inference.location import Spot, joined, spots_of
from structkf.estimation.inference.selection import NEGLIGIBLE, blank, probabilities, same_place
from structkf.estimation.inference.window import Weights, Window
from structkf.estimation.priors.discrepancy import MISFIT_SHARE, TILE
from structkf.estimation.priors.hits import Hit
from structkf.estimation.priors.lasting import FAINT, Lasting, Steady
from structkf.estimation.priors.steady import Prior

_MOST_UNKNOWNS = 1300  # amplitudes in one window
_FADED, _QUASI_STATIC = (
    0.1,
    2.0,
)  # a hit that takes so many of the first mode's cycles to fade is slow
_OVERLAP = 1 / 4  # of a window. Near its ends a load and the state stand in for each other.


@dataclass(eq=False)
class Track:
    """One load: its ``values`` and their ``variance`` at the working rate, and where it may be.

    ``parts`` are the sources that it was seen as. ``rivals`` holds other listed loads that may have
    acted in its place, with their probabilities. ``budget`` is that of the variance at the peak,
    and ``unseen`` is the part of its squared samples that is too slow for the sensors.
    """

    parts: list[Source]
    values: Array
    variance: Array
    spots: list[Spot]
    rivals: dict[str, float] = field(default_factory=dict)
    budget: dict[str, float] = field(default_factory=dict)
    unseen: float = 0.0

    @property
    def source(self) -> Source:
        """The one that was fitted first, in the loudest window."""
        return self.parts[0]

    @property
    def may_stay(self) -> bool:
        """Whether the load may have a static part which no sensor reads."""
        return bool(self.unseen > self.values @ self.values / 2)

    def add(self, fit: Laplace, source: Source, values: Array, variance: Array) -> None:
        """The samples of one of a fit's sources."""
        assert source.prior is not None
        count, first, peak = len(self.values), source.prior.first, np.abs(values).argmax()
        if abs(values[peak]) > 1.5 * np.abs(self.values).max():
            self.budget = budget_of(fit, fit.hypothesis.unknown.index(source), variance[peak])
        whole = fit.hypothesis.histories[fit.hypothesis.unknown.index(source)]
        self.unseen += float(
            _unseen_energy(fit.hypothesis, source) * (values @ values) / (whole @ whole or 1.0)
        )
        self.values += placed(values, first, count)
        self.variance += placed(variance, first, count)


def tracks_of(
    accounts: Accounts, steady: Prior | None, stage: Stage
) -> tuple[list[Track], list[Laplace]]:
    """The loads, strongest first, and the fits that gave their histories."""
    count, tracks = len(accounts.survey.readings), list[Track]()
    owners: list[tuple[Source, Track]] = []
    for fits in accounts.fits:
        best = fits[0].hypothesis
        for number, source in enumerate(best.unknown):
            spots, rivals = spots_of(fits, number), dict(_rivals(fits, source))
            for track in tracks:
                if same_place(track.source.place, source.place, best.system) or joined(
                    track.spots, spots
                ):
                    if isinstance(source.prior, Hit):
                        track.spots = joined(track.spots, spots) or track.spots
                    track.parts.append(source)
                    break
            else:
                tracks.append(
                    track := Track([source], np.zeros(count), np.zeros(count), spots, rivals)
                )
            if isinstance(source.prior, Hit):
                owners.append((source, track))
    if steady is not None:
        fits = _steady(accounts, tracks, steady, stage)
    elif accounts.lasting:
        lasting = [(source, _nearest(tracks, source, accounts)) for source in accounts.lasting]
        fits = _swept(accounts, lasting, owners, stage)
    else:
        fits, owner = [found[0] for found in accounts.fits], {id(s): track for s, track in owners}
        for found in accounts.fits:
            for source, values, variance in _samples(found[0], found[1:], probabilities(found)[1:]):
                owner[id(source)].add(found[0], source, values, variance)
    tracks = [track for track in tracks if track.values.any()]
    for track in tracks:
        peak = int(np.abs(track.values).argmax())
        track.variance[peak:] += track.may_stay * track.values[peak] ** 2
    return sorted(tracks, key=lambda track: -np.abs(track.values).max()), fits


def _rivals(fits: Sequence[Laplace], source: Source) -> Iterator[tuple[str, float]]:
    acting = {other.place.load for other in fits[0].hypothesis.unknown}
    for fit, probability in zip(fits, probabilities(fits), strict=True):
        loads = {other.place.load for other in fit.hypothesis.unknown}
        if source.place.load not in loads:
            yield from ((load.name, float(probability)) for load in loads - acting if load)


def _nearest(tracks: Sequence[Track], source: Source, accounts: Accounts) -> Track:
    def gap(track: Track) -> float:
        return float(
            np.linalg.norm(
                track.source.place.shape[: len(shape)] - shape[: len(track.source.place.shape)]
            )
        )

    shape = source.place.shape
    return next(
        (t for t in tracks if t.source.place.load is source.place.load is not None), None
    ) or min(tracks, key=gap)


def _samples(
    fit: Laplace, rivals: Sequence[Laplace] = (), probabilities: Sequence[float] | Array = ()
) -> Iterator[tuple[Source, Array, Array]]:
    """Each unknown source with its samples and their variance.

    That is the posterior's, plus the spread among the rivals, plus a share of the misfit: model
    error that looks like a load leaves none, but is about as large as the error that does.
    """
    h = fit.hypothesis
    for k, (source, values, variance) in enumerate(
        zip(h.unknown, h.histories, fit.history_variances(), strict=True)
    ):
        for rival, probability in zip(rivals, probabilities, strict=True):
            other = rival.hypothesis
            if len(other.unknown) == len(h.unknown) and len(other.histories[k]) == len(values):
                same = other.unknown[k].place.load is source.place.load
                variance = variance + probability * (other.histories[k] * same - values) ** 2
        width = 1.5 if isinstance(source.prior, Hit) else TILE
        yield (
            source,
            values,
            variance + (MISFIT_SHARE * h.misfit) ** 2 * gaussian_filter1d(values**2, width),
        )


def _steady(accounts: Accounts, tracks: list[Track], prior: Prior, stage: Stage) -> list[Laplace]:
    """Every listed load, or else every one that was found, as the process that the user named."""
    candidate, count = accounts.candidates[0], len(accounts.survey.readings)
    instance = candidate.system.at(candidate.belief.mean)
    for place in candidate.system.places.listed:
        if not any(track.source.place.load is place.load for track in tracks):
            tracks.append(
                Track([Source.at(instance, place, None)], np.zeros(count), np.zeros(count), [])
            )
    process = Steady(0, count, np.ones(1), given=prior, taken=prior, step=accounts.survey.step)
    lasting = [(replace(track.source, prior=process), track) for track in tracks]
    return _swept(replace(accounts, since=None), lasting, [], stage) if lasting else []


def _swept(
    accounts: Accounts,
    lasting: list[tuple[Source, Track]],
    hits: list[tuple[Source, Track]],
    stage: Stage,
) -> list[Laplace]:
    """Window after window on the structure as it was learned, each with its own initial state."""
    survey, candidate, since = accounts.survey, accounts.candidates[0], accounts.since
    sources, fits = [source for source, _ in lasting], list[Laplace]()
    found = accounts.best.hypothesis.misfit if accounts.best else 0.0
    windows = list(_windows(max(since or 0, 0), len(survey.readings), len(sources)))
    for number, (start, stop, weights) in enumerate(windows):
        stage("Estimating the loads' histories", number, len(windows))
        window, at_rest = Window(survey, start, stop), since is not None and not number
        h = blank(candidate, window, moving=not at_rest)
        near = [(s, t) for s, t in hits if start - s.prior.span[1] < s.prior.first < stop]  # type: ignore[union-attr]
        h = replace(h, sources=(*h.sources, *(source for source, _ in near)), frozen=True)
        h = _settled(
            h, sources, since if at_rest else None, fits[-1].hypothesis if fits else None, found
        )
        h, found = replace(h, fixed=False, frozen=False), h.misfit
        fit = Laplace.of(h)
        for (source, values, variance), (_, track) in zip(
            _samples(fit), [*near, *lasting], strict=True
        ):
            first = source.prior.first  # type: ignore[union-attr]
            share = np.interp(first + np.arange(len(values)), np.arange(start, stop), weights)
            track.add(fit, source, share * values, share * variance)
        sources, fits = h.unknown[len(near) :], [*fits[:1], fit]
        accounts.misfits.append((h.misfit, h.loudness))
    return fits


def _unseen_energy(h: Hypothesis, source: Source) -> float:
    """Of a load's samples: the part too slow for sensors with no gauge among them to follow."""
    number = h.unknown.index(source)
    if h.window.survey.zeroed.any():
        return 0.0
    if isinstance(source.prior, Lasting):
        sight, lines = (
            h.normal_equations[0].diagonal()[h.spans[number]],
            h.amplitudes[h.spans[number]],
        )
        slow = np.arange(len(sight)) < np.argmax(sight >= FAINT * np.median(sight))
        return 0.0 if source.prior.is_one_tone else float(np.sum(lines[slow] ** 2))
    sizes = np.abs(h.histories[number])
    tail = np.count_nonzero(sizes[sizes.argmax() :] > _FADED * sizes.max())
    cycles = tail * h.window.survey.step * np.abs(h.instance.modes.poles).min() / (2 * np.pi)
    return float(sizes @ sizes) * bool(cycles > _QUASI_STATIC)


def _settled(
    h: Hypothesis,
    sources: Sequence[Source],
    since: int | None,
    last: Hypothesis | None,
    misfit: float,
) -> Hypothesis:
    """With the lasting loads as they were, or begun afresh if that leaves more ``misfit``."""
    if last is not None:
        h = replace(h, weights=Weights(h.window, last.weights.discrepancy))
    fit = fitted(scan.with_lasting(h, sources, since, afresh=False), 3)
    if fit.hypothesis.misfit > misfit + NEGLIGIBLE / 3 or not fit.hypothesis.is_determined:
        fit = max(
            fit, fitted(scan.with_lasting(h, sources, since), 4), key=lambda fit: fit.evidence
        )
    return fit.hypothesis


def _windows(start: int, stop: int, loads: int) -> Iterator[tuple[int, int, Array]]:
    """Overlapping windows with weights that sum to 1."""
    longest = max(_MOST_UNKNOWNS // loads, 4 * TILE)
    length = (
        stop - start
        if stop - start <= min(longest, 1.3 * LENGTH)
        else min(longest, LENGTH) // TILE * TILE
    )
    overlap = int(_OVERLAP * length)
    count = 1 + -(-(stop - start - length) // (length - overlap))
    starts = np.rint(np.linspace(start, stop - length, count)).astype(int)
    joints = [-np.inf, *((starts[1:] + starts[:-1] + length) / 2), np.inf]
    for k, first in enumerate(starts.tolist()):
        time = np.arange(first, first + length)
        rise, fall = (
            np.clip(0.5 + (time - joint) / (overlap / 3), 0, 1) for joint in joints[k : k + 2]
        )
        yield first, first + length, rise - fall
