"""Where one more load would explain most of what a hypothesis leaves."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy.fft import rfft
from scipy.ndimage import maximum_filter1d
from scipy.signal.windows import tukey

from structkf._values import Array, ComplexArray
from structkf.estimation.inference.forward.integration import REACH
from structkf.estimation.inference.hypothesis import Hypothesis, Source
from structkf.estimation.priors.hits import LARGER_LOAD, Hit
from structkf.estimation.priors.lasting import FREE_START, Lasting

_WIDTHS = (0.8, 1.6, 3.2, 6.4)  # samples: the standard deviations of the pulses that are tried
_SPECTRAL_ERROR = 0.1  # of a line of the spectrum, before the model is fitted
_LOUD = 10.0  # times its noise: the power of a line that noise reaches once in 20,000
_MOST_LINES = 128
_ALIKE = 0.95  # the cosine between the responses of two places that may be images of each other
_LEAKAGE = 0.03  # of the loudest line's power
_TAPERED = 0.6  # of a window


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
    drives, inputs, direct = _units(h)
    responses = h.impulse_responses(inputs, direct)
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
    blocks = tiles.reshape(len(pulses), d, -1)
    grams = blocks @ blocks.transpose(0, 2, 1) - shared @ shared.transpose(0, 2, 1)
    energies = np.array([((drives @ gram) * drives).sum(axis=1) for gram in grams])
    energies += 1e-9 * energies.max() + np.finfo(float).tiny
    gains = matches**2 / energies / 2
    if (places := h.system.places).continuous:
        gains += LARGER_LOAD * np.minimum(
            np.log(np.linalg.norm(places.shapes, axis=1) / places.size), 0
        )
    best, found = gains.argmax(axis=0), []
    for index in _untaken(h, gains.max(axis=0), Hit)[:most]:
        k = best[index]
        envelope = np.exp(-(((time - centre[k]) / (2 * width[k] + 1)) ** 2)) + 1e-4
        prior = Hit(first, envelope * (matches[k, index] / energies[k, index]) ** 2, 2 * width[k])
        source = Source.at(h.instance, h.system.places.place(index), prior)
        found.append((float(gains[k, index]), replace(h, sources=(*h.sources, source))))
    return found


def images(hypothesis: Hypothesis, most: int) -> list[Hypothesis]:
    """The hypothesis with its last load at other places that drive the visible modes alike."""
    h, places, modes = hypothesis, hypothesis.system.places, hypothesis.instance.modes
    *others, source = h.sources
    seen = h.visibility(source)
    own, shapes = (x @ modes.inputs * seen for x in (source.place.shape, places.shapes))
    cosines = np.abs(shapes @ own.conj()) / (
        np.linalg.norm(shapes, axis=1) * np.linalg.norm(own) + 1e-300
    )
    alike = [places.place(k) for k in places.peaks(cosines)[:most] if cosines[k] > _ALIKE]
    return [
        replace(h, sources=(*others, Source.at(h.instance, place, source.prior))) for place in alike
    ]


def lasting(hypothesis: Hypothesis, most: int, since: int | None = None) -> list[Hypothesis]:
    """The hypothesis with a lasting load at each of the ``most`` likeliest places.

    On each line of the tapered spectrum the load is free, and so are those that last already. What
    counts is how well the place explains the ratios between the sensors.
    """
    h, (Y, scale, w) = hypothesis, _lines(hypothesis)
    loud = (np.abs(Y) ** 2).mean(axis=1)
    lines = np.argsort(-loud)[: np.clip(np.sum(loud > _LOUD), 4, _MOST_LINES)]
    (drives, inputs, direct), Y, scale, w = _units(h), Y[lines], scale[lines], w[lines]
    transfers = _transfers(h, inputs, direct, w) * scale
    for source in h.unknown:
        if isinstance(source.prior, Lasting):
            way = _transfer(h, source, w) * scale
            way /= np.linalg.norm(way, axis=1, keepdims=True) + np.finfo(float).tiny
            Y = Y - way * (way.conj() * Y).sum(axis=1, keepdims=True)
            transfers = transfers - way * (way.conj() * transfers).sum(axis=2, keepdims=True)
    H = (drives @ transfers.reshape(len(transfers), -1)).reshape(len(drives), *Y.shape)
    sight = (np.abs(H) ** 2).sum(axis=2)
    sight += 1e-9 * sight.max(axis=0) + np.finfo(float).tiny
    match = (np.abs((H.conj() * Y).sum(axis=2)) ** 2 / sight).sum(axis=1)
    places = [h.system.places.place(k) for k in _untaken(h, match, Lasting)[:most]]
    sources = [Source.at(h.instance, place, Lasting(0, 1, np.zeros(1))) for place in places]
    return [with_lasting(h, [source], since) for source in sources]


def with_lasting(
    hypothesis: Hypothesis,
    sources: Sequence[Source],
    since: int | None = None,
    *,
    afresh: bool = True,
) -> Hypothesis:
    """With these lasting loads, acting throughout the window or ``since`` a sample.

    Each starts from the spectrum it would need to cause all the readings, or else from its own.
    """
    h, window, added = hypothesis, hypothesis.window, []
    if not sources:
        return h
    first = window.start - REACH if since is None else max(since, window.start - REACH)
    count, (Y, scale, w) = window.start + window.length + REACH - first, _lines(h)
    for source in sources:
        H = _transfer(h, source, w) * scale
        sight = (np.abs(H) ** 2).sum(axis=1) + np.finfo(float).tiny
        match = np.abs((H.conj() * Y).sum(axis=1)) ** 2 / sight
        power = np.divide(
            match,
            sight,
            out=np.zeros_like(match),
            where=(match > _LOUD) & ((w > 0) | window.survey.zeroed.any()),
        )
        # A line that has little of the response may be leakage, and gets no more than the loudest.
        shares = (np.abs(Y / scale) ** 2 / window.sizes**2).sum(axis=1)
        power = np.where(
            shares > _LEAKAGE * shares.max(), power, np.minimum(power, power[shares.argmax()])
        )
        power = maximum_filter1d(power, 5) if afresh else source.prior.spectrum  # type: ignore[union-attr]
        spectrum = np.interp(np.arange(count) / count, np.linspace(0, 1, len(power)), power)
        assert isinstance(source.prior, Lasting)
        added.append(replace(source, prior=source.prior.over(first, spectrum)))
    motion = None if h.motion is None else np.full_like(h.motion, FREE_START)
    return replace(h, sources=(*h.sources, *added), motion=motion)


def _lines(h: Hypothesis) -> tuple[ComplexArray, Array, Array]:
    """The tapered spectrum of what hits and known loads leave, (lines, sensors), in units of its
    noise and model error. Then the factor that made it so, and the lines' frequencies in rad/s."""
    window, survey = h.window, h.window.survey
    brief = tuple(source for source in h.sources if not isinstance(source.prior, Lasting))
    # Interference is left in, as it could pass for a slow load.
    left = window.series(h.weights.unwhiten(replace(h, sources=brief, motion=None).residual))
    left -= left.mean(axis=1, keepdims=True) * ~survey.zeroed[:, None]
    taper = tukey(window.length, _TAPERED)
    Y = rfft(taper * left).T / np.linalg.norm(taper)
    local = maximum_filter1d(np.abs(Y) ** 2, 3, axis=0)
    scale = 1 / np.sqrt(survey.floor + _SPECTRAL_ERROR**2 * local)
    return Y * scale, scale, 2 * np.pi * np.fft.rfftfreq(window.length, survey.step)


def _transfer(h: Hypothesis, source: Source, frequencies: Array) -> ComplexArray:
    inputs = source.place.shape[None] @ h.instance.modes.inputs
    return _transfers(h, inputs, source.direct(h.instance)[None], frequencies)[0]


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


def _units(h: Hypothesis) -> tuple[Array, Array | ComplexArray, Array]:
    """Each place as a mixture of a few unit loads, and their inputs and direct terms."""
    modes, places = h.instance.modes, h.system.places
    if places.listed:
        shapes, drives = places.shapes, np.eye(len(places.shapes))
        past = np.array([np.broadcast_to(p.direct, len(modes.outputs)) for p in places.listed])
        return drives, shapes @ modes.inputs, h.instance.direct(shapes, past)
    shapes = (
        cast(Array, np.linalg.pinv(modes.inputs)) if _in_modes(h) else np.eye(len(modes.inputs))
    )
    return (
        cast(Array, places.shapes @ modes.inputs) if _in_modes(h) else places.shapes,
        shapes @ modes.inputs,
        h.instance.direct(shapes),
    )


def _transfers(
    h: Hypothesis, inputs: Array | ComplexArray, direct: Array, frequencies: Array
) -> ComplexArray:
    """The frequency responses to such loads, (loads, frequencies in rad/s, sensors)."""
    residues = inputs[:, None] * h.instance.outputs
    poles, s = h.instance.modes.poles[:, None], cast(ComplexArray, 1j * frequencies)
    gains = partial(h.system.integrator.transfer, s=s)
    transfers = (residues @ gains(poles) + residues.conj() @ gains(poles.conj())) / 2
    return (transfers + direct @ s ** np.arange(3)[:, None]).transpose(0, 2, 1)
