"""Where one more load would explain most of what a hypothesis leaves."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.fft import rfft

from structkf._values import Array
from structkf.estimation.inference.forward.integration import REACH
from structkf.estimation.inference.hypothesis import Hypothesis, Source
from structkf.estimation.priors.hits import Hit
from structkf.estimation.priors.lasting import Lasting

_WIDTHS = (0.8, 1.6, 3.2, 6.4)  # samples: the standard deviations of the pulses that are tried
_SPECTRAL_ERROR = 0.1  # of a line of the spectrum, before the model is fitted


def hits(
    hypothesis: Hypothesis, span: tuple[int, int], centres: tuple[int, int], most: int
) -> list[tuple[float, Hypothesis]]:
    """The hypothesis with a hit at each of the ``most`` likeliest places, and the cost that falls.

    The hit acts within ``span``. Gaussian pulses that peak within ``centres`` are matched to the
    residual, so the scan itself knows that a hit is short and of one sign.
    """
    h, (first, count) = hypothesis, span
    time = first + np.arange(count)
    shapes = [(c, w) for w in _WIDTHS for c in np.arange(centres[0], centres[1] + 2 * w, w)]
    centre, width = np.array(shapes).T
    pulses = np.exp(-(((time - centre[:, None]) / width[:, None]) ** 2) / 2)
    drives, *units = _units(h)
    responses = h.impulse_responses(*units)
    series = pulses @ h.delayed(responses, first, count)  # (drives, sensors, pulses, samples)
    d, p = series.shape[:2]
    series = series.transpose(1, 2, 0, 3).reshape(p, -1, h.window.length)
    tiles = h.weights.whiten(h.window.tiles(series)).transpose(1, 0, 2).reshape(len(pulses) * d, -1)
    if h.root.shape[1]:  # what the present unknowns can take up is no gain
        taken = h.root.T @ h.design.transpose(1, 0, 2).reshape(h.root.shape[0], -1)
        lower = np.linalg.cholesky(
            taken @ taken.T * (1 + 1e-9 * np.eye(len(taken))) + np.eye(len(taken))
        )
        shared = np.linalg.solve(lower, taken @ tiles.T).T.reshape(len(pulses), d, -1)
    else:
        shared = np.zeros((len(pulses), d, 0))
    matches = (tiles @ h.residual.ravel()).reshape(len(pulses), d) @ drives.T
    tiles = tiles.reshape(len(pulses), d, -1)
    grams = tiles @ tiles.transpose(0, 2, 1) - shared @ shared.transpose(0, 2, 1)
    energies = np.array([((drives @ gram) * drives).sum(axis=1) for gram in grams])
    energies += 1e-9 * energies.max() + np.finfo(float).tiny
    gains = matches**2 / energies / 2
    best, found = gains.argmax(axis=0), []
    for index in _untaken(h, gains.max(axis=0), Hit)[:most]:
        k = best[index]
        envelope = np.exp(-(((time - centre[k]) / (2 * width[k] + 1)) ** 2)) + 1e-4
        prior = Hit(first, envelope * (matches[k, index] / energies[k, index]) ** 2, 2 * width[k])
        source = Source.at(h.instance, h.system.places.place(index), prior)
        found.append((float(gains[k, index]), replace(h, sources=(*h.sources, source))))
    return found


def lasting(hypothesis: Hypothesis, most: int, first: int | None = None) -> list[Hypothesis]:
    """The hypothesis with a lasting load at each of the ``most`` likeliest places. It acts from
    the sample ``first`` on, or throughout.

    On each line of the tapered spectrum the load is free, and so are those that last already. What
    counts is how well the place explains the ratios between the sensors.
    """
    h, window, survey = hypothesis, hypothesis.window, hypothesis.window.survey
    taper = np.hanning(window.length + 2)[1:-1]
    brief = tuple(source for source in h.sources if not isinstance(source.prior, Lasting))
    left = window.series(h.weights.split(replace(h, sources=brief, motion=None).residual)[1])
    Y = rfft(taper * left).T
    noise = survey.floor * (taper @ taper)
    loud = (np.abs(Y) ** 2 / noise).mean(axis=1)
    lines = np.sort(np.argsort(-loud)[: max(int(np.sum(loud > 10)), 4)][:256])
    scale = 1 / np.sqrt(
        noise + _SPECTRAL_ERROR**2 * np.mean(np.abs(Y[lines]) ** 2 / noise, axis=1)[:, None] * noise
    )
    (drives, *units), w = _units(h), 2 * np.pi * lines / (window.length * survey.step)
    Y, transfers = Y[lines] * scale, _transfers(h, *units, w) * scale
    for source in h.unknown:
        if isinstance(source.prior, Lasting):
            inputs = source.place.shape[None] @ h.instance.modes.inputs
            way = _transfers(h, inputs, source.direct(h.instance)[None], w)[0] * scale
            way /= np.linalg.norm(way, axis=1, keepdims=True) + np.finfo(float).tiny
            Y = Y - way * (way.conj() * Y).sum(axis=1, keepdims=True)
            transfers = transfers - way * (way.conj() * transfers).sum(axis=2, keepdims=True)
    H = (drives @ transfers.reshape(len(transfers), -1)).reshape(len(drives), *Y.shape)
    sight = (np.abs(H) ** 2).sum(axis=2)
    sight += 1e-9 * sight.max(axis=0) + np.finfo(float).tiny
    match = np.abs((H.conj() * Y).sum(axis=2)) ** 2 / sight
    first = window.start - REACH if first is None else first
    count, found = window.start + window.length + REACH - first, []
    cosines = min(count, int(2.2 * survey.band * survey.step * count) + 8)
    for index in _untaken(h, match.sum(axis=1), Lasting)[:most]:
        power = (match[index] / sight[index]).max() / (taper @ taper)
        prior = Lasting(first, count, np.full(cosines, power))
        source = Source.at(h.instance, h.system.places.place(index), prior)
        found.append(replace(h, sources=(*h.sources, source)))
    return found


def with_lasting(
    hypothesis: Hypothesis, sources: Sequence[Source], since: int | None = None
) -> Hypothesis:
    """With these lasting loads, acting throughout the window or ``since`` a sample."""
    window = hypothesis.window
    first = window.start - REACH if since is None else max(since, window.start - REACH)
    count = window.start + window.length + REACH - first
    moved = [replace(s, prior=s.prior.over(first, count)) for s in sources]  # type: ignore[union-attr]
    return replace(hypothesis, sources=(*hypothesis.sources, *moved))


def _untaken(h: Hypothesis, score: Array, kind: type) -> list[int]:
    """The peaks of a score over the places, but for listed loads that act in this way already."""
    places = h.system.places
    taken = [source.place.load for source in h.unknown if isinstance(source.prior, kind)]
    return [
        k for k in places.peaks(score) if not (places.listed and places.listed[k].load in taken)
    ]


def _in_modes(h: Hypothesis) -> bool:
    """Whether the places are best told by how they drive the modes, which are fewer."""
    return not h.system.places.listed and np.isrealobj(h.instance.modes.inputs)


def _units(h: Hypothesis) -> tuple[Array, Array, Array]:
    """Each place as a mixture of a few unit loads, and their inputs and direct terms."""
    modes, places = h.instance.modes, h.system.places
    if places.listed:
        shapes, drives = places.shapes, np.eye(len(places.shapes))
        past = np.array([np.broadcast_to(p.direct, len(modes.outputs)) for p in places.listed])
        return drives, shapes @ modes.inputs, h.instance.direct(shapes, past)
    shapes = np.linalg.pinv(modes.inputs) if _in_modes(h) else np.eye(len(modes.inputs))
    return (
        places.shapes @ modes.inputs if _in_modes(h) else places.shapes,
        shapes @ modes.inputs,
        h.instance.direct(shapes),
    )


def _transfers(h: Hypothesis, inputs: Array, direct: Array, frequencies: Array) -> Array:
    """The frequency responses to such loads, (loads, frequencies in rad/s, sensors)."""
    residues = inputs[:, None] * h.instance.outputs
    poles, s = h.instance.modes.poles[:, None], 1j * frequencies
    gains = partial(h.system.integrator.transfer, s=s)
    transfers = (residues @ gains(poles) + residues.conj() @ gains(poles.conj())) / 2
    return (transfers + direct @ s ** np.arange(3)[:, None]).transpose(0, 2, 1)
