"""What is doubtful about a posterior, with its cause."""

from collections.abc import Iterator, Sequence

import numpy as np

from structkf.diagnostics import Diagnostic
from structkf.estimation.inference.extent import MOST_SENSORS, RESOLVED
from structkf.estimation.inference.findings import Track
from structkf.estimation.inference.posterior import Posterior
from structkf.estimation.inference.reading.explanation import length, listed, point, reach_of
from structkf.estimation.inference.selection import LEAST_ODDS
from structkf.estimation.judging.cross_validation import misplaced, sensor_fault
from structkf.fem.imported.nodal_body import NodalBody

POOR_FIT = 0.3  # a misfit at which the history's error is commonly a third
_LOOSE_SIZE = 0.3  # of the peak: a 95 % margin that no longer gives its first digit
_WIDE_CONE = 0.3  # rad: a part across the direction of as much as that share of the force
_VAGUE = 0.05  # of the body's extent
_IMPLAUSIBLE, _ASTRAY = 4.0, 3.0  # standard deviations of a prior with heavy tails, and without
_LEAST_GAIN_ERROR = 0.04  # a standard deviation that no sensor is held to be better than
_DISTORTED = 0.15  # of the response: the general term at three times its tolerance
_SOUND = 0.1  # a misfit at which sensors can vouch for each other
_BESIDE = 0.1  # of the peak's variance: the place's share at which a weak spot is to blame
_FAR = {
    "thickness": 0.15,
    "stiffness": 0.5,
    "mass": 0.3,
}  # of the logarithm: no tolerance is so wide


def diagnostics_of(posterior: Posterior, names: Sequence[str]) -> list[Diagnostic]:
    """``names`` are those of the tracks."""
    if not posterior.tracks:
        return [_why_no_force(posterior)] * bool(len(posterior.instance.system.places.shapes))
    found = list(of_the_fit(posterior))
    for name, track in zip(names, posterior.tracks, strict=True):
        found += [*_of_the_place(posterior, name, track), *_of_the_size(posterior, name, track)]
        found += _of_the_form(posterior, name, track)
    return found


def faulty_sensor(posterior: Posterior) -> tuple[int, Diagnostic] | None:
    """The sensor that is furthest beyond its tolerances, or that the others plainly contradict."""
    if not posterior.tracks or posterior.found.best is None or len(posterior.setup.sensors) < 2:
        return None
    h, sensors = posterior.found.best.hypothesis, posterior.setup.sensors
    read, left = h.sensor_fits()
    gains, misfits = h.instance.chain[0][0], np.sqrt(np.maximum(h.unexplained, 0))
    usual = np.sort(gains)[len(gains) // 2]
    tolerances = np.array([parameter.spread for parameter in h.system.chain.items[: len(gains)]])
    beyond = (
        np.abs(gains / usual - 1) / np.maximum(2 * tolerances, _LEAST_GAIN_ERROR) / _IMPLAUSIBLE
    )
    others = np.array([np.delete(misfits, i).max() for i in range(len(sensors))])
    beyond = np.maximum(beyond, misfits / np.maximum(POOR_FIT, _IMPLAUSIBLE * others))
    parameters, moves = h.system.dynamics.parameters, np.zeros(len(sensors))
    for k in parameters.of_kind("position"):
        if (owner := parameters.items[k].owner) < len(sensors):  # the others only weigh
            moves[owner] += np.sinh(h.instance.u[k]) ** 2
    moves = np.sqrt(moves) / (2 * _IMPLAUSIBLE)
    i = int(np.maximum(beyond, moves).argmax())
    # Where the others do not fit either, it is the model that has bent this sensor.
    if max(beyond[i], moves[i]) < 1 or max(others[i], posterior.found.best.bend) > _SOUND:
        return None
    predicted = (read[i] - left[i]) * usual / (gains[i] or np.inf)
    if moves[i] > beyond[i] or not predicted.any():
        return i, misplaced(sensors[i])
    floor = posterior.survey.floor[i]
    noise = np.sqrt(floor / max(np.mean(read[i] ** 2), floor))
    return i, sensor_fault(sensors[i], read[i], predicted, max(others[i], noise))


def _why_no_force(posterior: Posterior) -> Diagnostic:
    system = posterior.instance.system
    if posterior.found.unexplained > POOR_FIT:
        cause = (
            "no force at the listed places"
            if system.places.listed
            else "no point force on this model"
        )
        start = "The structure moves"
        if system.known:
            start = f"The known loads leave {posterior.found.unexplained:.0%} of the response"
        return Diagnostic.of(
            "signal-unexplained",
            f"{start}, but {cause} explains it. Check the model, and the places, units "
            "and signs of the sensors and forces.",
        )
    if system.known and not system.places.listed:
        return Diagnostic.of("no-further-force", "No force beside the known loads stands out.")
    cause = "the known loads" if system.known else "a force before its start"
    moving = f" The vibration in the record is explained by {cause}." * posterior.found.is_moving
    return Diagnostic.of("no-force", f"No force stands out from the noise.{moving}")


def of_the_fit(posterior: Posterior) -> Iterator[Diagnostic]:
    """Whether the structure explains the record, and stays plausible."""
    if (misfit := max(posterior.misfit, posterior.found.unexplained)) > POOR_FIT:
        yield Diagnostic.of(
            "poor-fit",
            f"The model misses {misfit:.0%} of the response, so the forces are doubtful. Check its "
            "size and supports, the places and signs of the sensors, and whether another load "
            "acted.",
        )
    elif (best := posterior.found.best) is not None and best.bend > _distorted(posterior):
        yield Diagnostic.of(
            "model-implausible",
            "The record fits only with modes that are far from any this drawing allows, so the "
            "forces are doubtful. Check for a stiffener, a joint or a mass that the model lacks.",
        )
    instance = posterior.instance
    parameters = instance.system.dynamics.parameters
    values = parameters.values(instance.u[: len(parameters)])[0]
    for parameter, value in zip(parameters.items, values, strict=True):
        if parameter.kind in _FAR and abs(np.log(value)) > _FAR[parameter.kind]:
            yield Diagnostic.of(
                "model-implausible",
                f"The record fits only if the {parameter.kind} is {value:.2g} times the model's, "
                "so this may be another structure. Check the model's size, material and supports.",
            )


def _distorted(posterior: Posterior) -> float:
    """On an imported model the general term must stand for the supports and joints as well."""
    surface = posterior.instance.system.places.surface
    return _DISTORTED * (2 if surface and isinstance(surface.skin.body, NodalBody) else 1)


def _of_the_place(posterior: Posterior, name: str, track: Track) -> Iterator[Diagnostic]:
    places = posterior.instance.system.places
    if idle := [other for other, chance in track.rivals.items() if chance > LEAST_ODDS]:
        yield Diagnostic.of(
            "candidates-ambiguous",
            f'The record is explained about as well by {listed(idle)} as by "{name}", so the '
            "choice among them is doubtful. Add a sensor that they move differently, "
            "such as one off a line of symmetry.",
        )
    given = track.source.place
    if given.load is not None and given.anchor is not None and given.point is not None:
        gap = float(np.linalg.norm(given.point - given.anchor))
        if gap > _ASTRAY * given.tolerance:
            yield Diagnostic.of(
                "force-misplaced",
                f'"{name}" fits the record only at {point(given.point)} m, {length(gap)} from its '
                "given place, so it is doubtful. Check its place, or have it located.",
            )
    if not track.spots or places.surface is None:
        return
    best, *others = track.spots
    # The two faces of a thin wall are one place.
    apart = places.spacing * places.continuous / 2
    others = [spot for spot in others if np.linalg.norm(spot.point - best.point) >= apart]
    if others := [spot for spot in others if spot.probability >= LEAST_ODDS * best.probability]:
        yield Diagnostic.of(
            "place-ambiguous",
            f'The record fits "{name}" about as well at '
            f"{' or '.join(point(s.point) for s in others)} "
            f"as at {point(best.point)}. Add a sensor, away from any line of symmetry, to tell "
            "these places apart.",
        )
    if _is_one_tone(track) and reach_of(track):
        yield Diagnostic.of(
            "place-uncertain",
            f'"{name}" is mostly a single tone, which says little about its place. The error may '
            "be several times the stated one.",
        )
    elif reach_of(track) > _VAGUE * places.surface.extent:
        yield Diagnostic.of(
            "place-uncertain",
            f'The place of "{name}" is uncertain by {length(reach_of(track))}. The record holds '
            "too few modes above its noise to say more; further sensors would help.",
        )


def _of_the_form(posterior: Posterior, name: str, track: Track) -> Iterator[Diagnostic]:
    if (extent := track.extent) is not None and extent.error() > RESOLVED:
        count = len(posterior.setup.sensors)
        needed = extent.sensors_needed(count)
        remedy = (
            f"About {needed} sensors would resolve it, in place of {count}."
            if needed
            else f"Even {MOST_SENSORS * count:g} sensors would not resolve it, as the record's "
            f"modes show no detail under {length(posterior.resolution)}."
        )
        yield Diagnostic.of(
            "field-unresolved",
            f'The shape of the field of "{name}" is uncertain by {extent.error():.0%}. {remedy}',
        )
    if track.cone > _WIDE_CONE:
        yield Diagnostic.of(
            "direction-uncertain",
            f'The direction of "{name}" is uncertain by {np.degrees(track.cone):.0f} degrees, '
            "as the sensors hardly show a part of the force across it. That part was taken as "
            "small. Sensors along other axes, or higher modes, may show it.",
        )


def _is_one_tone(track: Track) -> bool:
    """Whether a lasting load has most of its power on a few lines."""
    power = np.abs(np.fft.rfft(track.values)) ** 2
    return bool(track.lasting and np.convolve(power, np.ones(3)).max() > power.sum() / 2)


def _of_the_size(posterior: Posterior, name: str, track: Track) -> Iterator[Diagnostic]:
    peak = int(np.abs(track.values).argmax())
    margin = 1.96 * np.sqrt(track.variance[peak]) / abs(track.values[peak])
    is_ambiguous = max(track.rivals.values(), default=0.0) > LEAST_ODDS  # which was said
    if track.may_stay:
        yield Diagnostic.of(
            "force-level-uncertain",
            f'"{name}" is as slow as these sensors can follow, so its level is doubtful: it may '
            "have stayed where it seems to fade. A strain or displacement sensor would read its "
            "static part.",
        )
    elif track.is_unverified:
        yield Diagnostic.of(
            "force-size-uncertain",
            f'"{name}" is mostly tones, which show too little of a structure that differs from its '
            "drawing, so their sizes are doubtful. State its supports, or use a measured model.",
        )
    elif margin > _LOOSE_SIZE and posterior.misfit <= POOR_FIT and not is_ambiguous:
        places, cause = (
            posterior.instance.system.places,
            "The sensors are too few to tell it from an error of the model; more would help.",
        )
        if track.budget.get("noise", 0.0) > 0.5:
            cause = "It hardly stands out from the noise."
        weak = bool(places.listed) or places.mobility(track.source.place.shape) < 1
        if track.budget.get("place", 0.0) > (_BESIDE if weak else 0.5):
            cause = "Beside a support, a weaker force further from it moves the structure alike."
        yield Diagnostic.of(
            "force-size-uncertain", f'The size of "{name}" is uncertain by {margin:.0%}. {cause}'
        )
    survey = posterior.survey
    if (
        survey.zeroed.any()
        and not survey.quiet
        and abs(track.values.mean()) > 0.5 * track.values.std() > 0
        and track.lasting
    ):
        yield Diagnostic.of(
            "starts-under-load",
            "The record begins under load, so the gauges' means were read as a constant force. "
            "That holds only if they were zeroed with the structure unloaded.",
        )
