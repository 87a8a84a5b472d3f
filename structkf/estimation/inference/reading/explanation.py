"""What the inference decided, in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np

from structkf._values import with_margin
from structkf.estimation.inference.findings import Track
from structkf.estimation.inference.forward.blend import ALL_PATCHES, Blend
from structkf.estimation.inference.posterior import Posterior
from structkf.estimation.priors.sensors import HUM_LINES, PASSBAND

_NOTICEABLE = 0.01  # of the response


def choices_of(posterior: Posterior, names: Sequence[str], start: float) -> list[str]:
    """``names`` are those of the tracks, and ``start`` is the time of the record's first sample."""
    told = loads_told(posterior, names, start)
    return [*_search(posterior, names), *told, *_sensors(posterior), *_structure(posterior)]


def loads_told(posterior: Posterior, names: Sequence[str], start: float) -> list[str]:
    """A sentence on each load."""
    return [_load(posterior, *pair, start) for pair in zip(names, posterior.tracks, strict=False)]


def reach_of(track: Track) -> float:
    """The longest half-axis of the 95 % ellipse about a located load's best place."""
    variances = np.linalg.eigvalsh(track.spots[0].covariance)
    return (1.96 if len(variances) == 1 else 2.45) * float(np.sqrt(max(variances[-1], 0)))


def _search(posterior: Posterior, names: Sequence[str]) -> Iterator[str]:
    places, survey = posterior.instance.system.places, posterior.survey
    band = f"using the record up to {min(survey.band, PASSBAND / survey.step):.4g} Hz"
    if places.points is not None and places.surface is not None and survey.band:
        body = places.surface.skin.body
        where = "the whole" if body.continuous else f"the {len(body.coordinates)} nodes of the"
        yield f"Searched {where} {body.noun}, {band}."
    count = sum(place.load is not ALL_PATCHES for place in places.listed)
    if 0 < len(names) < count and ALL_PATCHES.name not in names:
        yield (
            f"Of the {count} candidate loads, {listed(names)} acted. No other "
            "explains enough of the rest, so each is zero, with the size that could have "
            "gone unseen as its standard deviation."
        )


def _load(posterior: Posterior, name: str, track: Track, start: float) -> str:
    step, kinds = posterior.survey.step, [track.lasting] * bool(track.lasting)
    if track.lasting.startswith("taken") and not track.spots:
        return f'"{name}" was {track.lasting}.'
    if times := [f"{start + peak * step:.4g}" for peak in sorted(track.hits)]:
        count = f"{len(times)} hits" if times[1:] else "a hit"
        kinds.append(f"{count} at {', '.join(times[:6])}{', ...' * (len(times) > 6)} s")
    if track.extent is not None:
        width, std = (1e3 * x for x in track.extent.width)
        kinds[-1] += f", spread over a width of {with_margin(width, 1.96 * std)} mm"
    if track.turns.any():
        kinds[-1] += f", in a direction that is known to {np.degrees(track.cone):.2g} degrees"
    if isinstance(track.source.place.form, Blend):
        return f"The listed pressures acted together, each with its share: {' and '.join(kinds)}."
    if not track.spots:
        return f'"{name}" stands out from the noise: {" and ".join(kinds)}.'
    within = f" m, to within {length(reach_of(track))} (95 %)" if reach_of(track) else ""
    return f'Located "{name}" at {point(track.spots[0].point)}{within}: {" and ".join(kinds)}.'


def _sensors(posterior: Posterior) -> Iterator[str]:
    readings, noise = posterior.readings, noise_of(posterior)
    ratios = np.round(20 * np.log10(np.maximum(np.nanstd(readings, axis=0) / noise, 1)))
    span = " to ".join(dict.fromkeys(f"{x:g}" for x in (ratios.min(), ratios.max())))
    yield f"The noise was estimated from the record, at {span} dB below the sensors' signals."
    if missing := int(np.isnan(readings).sum()):
        yield f"{missing} missing readings were passed over."
    names = np.array([sensor.name for sensor in posterior.setup.sensors])
    if (offset := np.abs(posterior.survey.baseline) > noise).any():
        yield f"An offset was removed from {listed(names[offset].tolist())}."
    if (fit := posterior.found.loudest) is not None:
        sizes = np.sqrt(fit.hypothesis.discrepancy.interference)
        if max(sizes[1:3]) > _NOTICEABLE:
            yield "A slowly changing bias was removed from the readings."
        if sizes[3:].max() > _NOTICEABLE and fit.hypothesis.resolves_hum:
            hum = HUM_LINES[int(sizes[3:].argmax())]
            yield f"Mains hum at {hum:g} Hz was removed from the readings."


def _structure(posterior: Posterior) -> Iterator[str]:
    if starts_at_rest(posterior):
        yield "The record begins quietly, so the structure was taken to start at rest."
    else:
        yield "The record begins in motion, so the initial state was estimated too."
    given, found = (np.abs(x) for x in frequencies_of(posterior))
    if len(given):
        shifts = 100 * (found / given - 1)
        yield (
            f"The record corrected the frequencies of {len(given)} mode(s), by "
            f"{shifts.min():+.2g} % to {shifts.max():+.2g} %, and their shapes and damping."
        )
    elif posterior.found.best is not None and posterior.instance.system.dynamics.size > 4:
        yield "The record gives no reason to change the model's frequencies or damping."
    if posterior.tracks and posterior.instance.system.dynamics.truncated:
        yield "The static share of the modes above the model's was fitted, and widens the bands."
    if posterior.misfit > _NOTICEABLE:
        yield (
            f"Beyond the noise, the model misses {100 * posterior.misfit:.2g} % of the "
            "response. That part was given less weight, and it widens the error bands."
        )


def starts_at_rest(posterior: Posterior) -> bool:
    """Whether the structure was still before the first load."""
    return bool(posterior.survey.quiet) or posterior.found.at_rest


def noise_of(posterior: Posterior) -> np.ndarray:
    """Each sensor's standard deviation of noise, at the record's rate."""
    survey = posterior.survey
    floor = survey.floor
    if (fit := posterior.found.loudest) is not None:
        found = fit.hypothesis.discrepancy
        floor = np.maximum(
            found.floor * np.median(found.colour[: -len(found.colour) // 4]), survey.least
        )
    return np.sqrt(floor * survey.every)


def frequencies_of(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """Of the elastic modes that were fitted, in Hz: as given and as learned. None, if unchanged."""
    if not posterior.is_changed:
        return np.zeros(0), np.zeros(0)
    dynamics, poles = posterior.instance.system.dynamics, posterior.instance.modes.poles
    if (model := getattr(dynamics, "model", None)) is not None:
        given, found = model.frequencies[: len(poles)], posterior.model[0].frequencies[: len(poles)]
        return given[given > 0], found[given > 0]
    given = dynamics.modes(np.zeros(dynamics.size)).poles
    return np.abs(given) / (2 * np.pi), np.abs(poles) / (2 * np.pi)


def length(metres: float) -> str:
    """To two digits, in mm or m."""
    return f"{float(f'{1e3 * metres:.2g}'):g} mm" if metres < 1 else f"{metres:.2g} m"


def point(coordinates: Sequence[float] | np.ndarray) -> str:
    """In brackets."""
    return "(" + ", ".join(f"{x:.4g}" for x in coordinates) + ")"


def listed(names: Sequence[str]) -> str:
    """In quotes, with an "and" before the last."""
    quoted = [f'"{name}"' for name in names]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))
