"""The hits' histories over the whole record, from the fits of its events."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from structkf._values import Array
from structkf.estimation.inference.budget import budget_of
from structkf.estimation.inference.findings import Track, strongest_first
from structkf.estimation.inference.forward.between import Interpolated
from structkf.estimation.inference.forward.integration import placed
from structkf.estimation.inference.forward.places import Place
from structkf.estimation.inference.location import joined
from structkf.estimation.inference.selection import probabilities, same_place
from structkf.estimation.inference.transient.hypothesis import Hypothesis
from structkf.estimation.inference.transient.linearisation import Laplace
from structkf.estimation.inference.unknowns import Source
from structkf.estimation.priors.discrepancy import MISFIT_SHARE
from structkf.estimation.priors.hits import Hit

_FADED = 0.1  # of the peak
_QUASI_STATIC = 2.0  # cycles of the first mode: a hit that takes so many to fade is slow
_RULER = 0.01  # of the body's extent
_STEEP = 10.0  # the response's relative slope over that extent, within a fifth of it from a clamp
_LOPSIDED = 4.0  # times as long to fade as to rise, which no blow takes
_PARALLEL = np.cos(np.radians(10))  # hits in directions that differ by less are one load
_BLUR = 1.5  # samples by which model error spreads a hit


def tracks_of(events: Sequence[Sequence[Laplace]], samples: int) -> list[Track]:
    """From each event's best fit and its rivals. Hits at one place are one load."""
    tracks = list[Track]()
    for fits in events:
        fit, h = fits[0], fits[0].hypothesis
        for number, (values, variance) in enumerate(_samples(fits)):
            track, prior = (
                _among(tracks, Track.of(fits, number, samples), h),
                h.unknown[number].prior,
            )
            assert prior is not None
            values = values * np.sign(_cosine(track.source.place, h.unknown[number].place, h))
            peak = int(np.abs(values).argmax())
            mimicked = _mimicked(h, h.unknown[number]) * values**2
            if track.is_outdone_by(values[peak]):
                row = np.eye(h.root.shape[0])[h.spans[number].start + peak] @ h.root
                track.budget = budget_of(fit, np.append(np.zeros(fit.count), row), variance[peak])
                share = mimicked[peak] / (variance[peak] + mimicked[peak] or 1.0)
                track.budget = {
                    k: v * (1 - share) + share * (k == "place") for k, v in track.budget.items()
                }
                track.may_stay = _is_slow(h, values)
            track.values += placed(values, prior.first, samples)
            track.variance += placed(variance + mimicked, prior.first, samples)
            track.hits.append(prior.first + int(prior.envelope.argmax()))
    for track in tracks:
        peak = int(np.abs(track.values).argmax())
        track.variance[peak:] += track.may_stay * track.values[peak] ** 2
    return strongest_first(tracks)


def _among(tracks: list[Track], new: Track, h: Hypothesis) -> Track:
    """The track at the place of the ``new`` one, which is added if there is none."""
    for track in tracks:
        one, other = track.source.place, new.source.place
        unlike = type(one.form) is not type(other.form) or abs(_cosine(one, other, h)) < _PARALLEL
        if unlike and one.load is None:
            continue
        spots = joined(track.spots, new.spots)
        if spots or same_place(track.source.place, new.source.place, h.system):
            track.spots = spots or track.spots
            return track
    tracks.append(new)
    return new


def _cosine(one: Place, other: Place, h: Hypothesis) -> float:
    """Between the directions of two loads, where those were not given."""
    surface = h.system.places.surface
    if surface is None or one.point is None or other.point is None or one.is_size:
        return 1.0
    a, b = (surface.skin.body.directions(p.point[None], p.direction)[0] for p in (one, other))  # type: ignore[index]
    return float(a @ b)


def _samples(fits: Sequence[Laplace]) -> Iterator[tuple[Array, Array]]:
    """The samples of each of the best fit's hits, and their variance.

    That is the posterior's, plus the spread among the rivals, plus a share of the misfit: model
    error that looks like a load leaves none, but is about as large as the error that does.
    """
    h = fits[0].hypothesis
    for k, (values, variance) in enumerate(
        zip(h.histories, fits[0].history_variances(), strict=True)
    ):
        for rival, probability in zip(fits[1:], probabilities(fits)[1:], strict=True):
            other = rival.hypothesis
            if len(other.unknown) == len(h.unknown) and len(other.histories[k]) == len(values):
                same = other.unknown[k].place.load is h.unknown[k].place.load
                sign = np.sign(_cosine(h.unknown[k].place, other.unknown[k].place, h)) or 1.0
                variance = variance + probability * (other.histories[k] * same * sign - values) ** 2
        blurred = gaussian_filter1d(values**2, _BLUR)
        yield values, variance + (MISFIT_SHARE * h.misfit) ** 2 * blurred


def _mimicked(h: Hypothesis, source: Source[Hit]) -> float:
    """The relative variance of a hit's size, if its pulse can mimic a shift of its place.

    Beside a support the modes fade together, so the record fixes the distance little better than
    a ruler would, and the size goes with that distance.
    """
    place, surface, slow = source.place, h.system.places.surface, h.instance.slow_inputs
    if place.slopes is None or surface is None or not h.has_few_modes(source):
        return 0.0
    if isinstance(place.form, Interpolated):  # the slowest poles of a measured model are no modes
        return 0.0
    own = place.shape @ slow
    growth = np.linalg.norm((place.slopes @ slow @ own.conj()).real) / np.sum(np.abs(own) ** 2)
    doubt = min(place.tolerance or np.inf, _RULER * surface.extent) * h.system.doubt**0.5
    return float(growth * doubt) ** 2 * bool(growth * surface.extent > _STEEP)


def _is_slow(h: Hypothesis, values: Array) -> bool:
    """Whether a hit fades too slowly for sensors with no gauge among them to follow."""
    sizes, survey = np.abs(values), h.window.survey
    tail = np.count_nonzero(sizes[sizes.argmax() :] > _FADED * sizes.max())
    cycles = tail * survey.step * np.abs(h.instance.modes.poles).min() / (2 * np.pi)
    # A load that stays sets in at once, and then seems to fade.
    rise = np.count_nonzero(sizes[: sizes.argmax() + 1] > _FADED * sizes.max())
    lopsided = tail > _LOPSIDED * rise and cycles > _QUASI_STATIC / 8
    return bool((cycles > _QUASI_STATIC or lopsided) and not survey.zeroed.any())
