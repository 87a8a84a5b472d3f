"""Where one more hit would explain most of what a hypothesis leaves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structkf.estimation.inference.forward.footprint import Spread
from structkf.estimation.inference.transient.hypothesis import Hypothesis
from structkf.estimation.inference.unknowns import Source
from structkf.estimation.priors.hits import LARGER_LOAD, Hit

WIDTHS = (0.8, 1.6, 3.2, 6.4)  # samples: the standard deviations of the pulses that are tried
_WEAKER, _NEAR = 0.65, 0.06  # of a place's slow response, and of the body's extent
_PROMISING = 0.6  # of the best gain
_ALIKE = 0.95  # the cosine between the responses of two places that may be images of each other


def hits(
    hypothesis: Hypothesis,
    span: tuple[int, int],
    centres: tuple[int, int],
    most: int,
    widths: Sequence[float] = WIDTHS,
) -> list[tuple[float, Hypothesis]]:
    """The hypothesis with a hit at each of the ``most`` promising places, and the cost that falls.

    The hit acts within ``span``. Gaussian pulses that peak within ``centres`` are matched to the
    residual, so the scan itself knows that a hit is short and of one sign.
    """
    h, (first, count) = hypothesis, span
    time = first + np.arange(count)
    shapes = [(c, w) for w in widths for c in np.arange(centres[0], centres[1] + 2 * w, w)]
    centre, width = np.array(shapes).T
    pulses = np.exp(-(((time - centre[:, None]) / width[:, None]) ** 2) / 2)
    drives, inputs, direct = h.instance.unit_loads()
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
        gains += LARGER_LOAD * np.log(places.mobility(places.shapes))
    best, found = gains.argmax(axis=0), list[tuple[float, Hypothesis]]()
    for index in h.untaken(gains.max(axis=0))[:most]:
        k = best[index]
        if found and gains[k, index] < _PROMISING * found[0][0]:
            break
        envelope = np.exp(-(((time - centre[k]) / (2 * width[k] + 1)) ** 2)) + 1e-4
        prior = Hit(first, envelope * (matches[k, index] / energies[k, index]) ** 2, 2 * width[k])
        source = Source.at(h.instance, h.system.places.place(index), prior)
        found.append((float(gains[k, index]), replace(h, sources=(*h.sources, source))))
    return found


def images(hypothesis: Hypothesis, most: int) -> list[Hypothesis]:
    """The hypothesis with its last load at other places that drive the visible modes alike."""
    h, places, modes = hypothesis, hypothesis.system.places, hypothesis.instance.modes
    *others, source = h.sources
    form, shape, seen = source.place.form, source.place.shape, h.visibility(source)
    if isinstance(form, Spread) and places.surface and source.place.point is not None:
        shape = places.surface.shapes(source.place.point[None], source.place.direction)[0]
    own, shapes = (x @ modes.inputs * seen for x in (shape, places.shapes))
    cosines = np.abs(shapes @ own.conj()) / (
        np.linalg.norm(shapes, axis=1) * np.linalg.norm(own) + 1e-300
    )
    found = [k for k in places.peaks(cosines)[:most] if cosines[k] > _ALIKE]
    if places.continuous and form is None and h.has_few_modes(source):
        found += _towards_support(h, source)
    alike = [places.place(k) for k in found]
    if isinstance(form, Spread) and places.surface:
        alike = [moved for place in alike if (moved := form.moved_to(place, places.surface))]
    return [
        replace(h, sources=(*others, Source.at(h.instance, place, source.prior))) for place in alike
    ]


def _towards_support(h: Hypothesis, source: Source[Hit]) -> list[int]:
    """There the shapes fade together, so a larger load with another pulse is an image too."""
    places = h.system.places
    assert places.surface is not None
    slow = h.instance.slow_inputs
    sizes = np.linalg.norm(places.shapes @ slow, axis=1) / np.linalg.norm(source.place.shape @ slow)
    gaps = np.linalg.norm(places.points - source.place.point, axis=1)  # type: ignore[operator]
    gaps[sizes > _WEAKER] = np.inf
    return [int(gaps.argmin())] * bool(gaps.min() < _NEAR * places.surface.extent)
