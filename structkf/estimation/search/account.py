"""What the search decided and what it doubts, in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np

from structkf.channels import Sensor
from structkf.diagnostics import Diagnostic
from structkf.estimation.result import Location
from structkf.estimation.search.dynamics import Dynamics
from structkf.estimation.search.fitting import Fit
from structkf.estimation.search.hypothesis import GAINS
from structkf.estimation.search.inquiry import Explanation, Inquiry
from structkf.estimation.search.places import Places
from structkf.estimation.search.sightings import Sighting
from structkf.modal.model import ModalModel

NOTHING = Diagnostic.of("no-force", "No force stands out from the noise.")
UNPLACED = Diagnostic.of(
    "signal-unexplained",
    "Part of the signal fits no one place, and is not reported as a force. It may be electrical "
    "hum, a distributed load, or motion of the supports.",
)

_DOUBTFUL_FIT = 0.05  # of the readings' power, left unexplained
_WRONG_GAIN = 0.15
_LOOSE_SIZE = 0.25


def searched(model: ModalModel, dynamics: Dynamics) -> str:
    """Where, and in which band, forces were sought."""
    body = model.body
    where = "the whole" if body.continuous else f"the {len(body.coordinates)} nodes of the"
    return f"Searched {where} {body.noun}, using the record up to {dynamics.band:.4g} Hz."


def found_at(name: str, sighting: Sighting, location: Location, start: float) -> str:
    """Where a force was found, how closely, and of what kind it is."""
    times = [f"{start + time:.4g}" for time in sighting.hits]
    kinds = ["a lasting force"] * sighting.lasting
    if times:
        listed = ", ".join(times[:6]) + (", ..." if len(times) > 6 else "")
        kinds.append(f"{f'{len(times)} hits' if times[1:] else 'a hit'} at {listed} s")
    within = f" m, to within {_length(sighting.reach)} (95 %)" if sighting.reach else ""
    return f'Located "{name}" at {_point(location.point)}{within}: {" and ".join(kinds)}.'


def doubts_of_place(
    name: str, sighting: Sighting, location: Location, places: Places
) -> Iterator[Diagnostic]:
    """Mirror images, a region too large to be of use, and one that leaves the size open."""
    if others := location.alternatives:
        listed = " or ".join(map(_point, others[:7])) + (" or others" if len(others) > 7 else "")
        yield (
            Diagnostic.of(
                "place-ambiguous",
                f'The record fits "{name}" about as well at {listed} as at '
                f"{_point(location.point)}. Add a sensor, away from any line of symmetry, to tell "
                "these places apart.",
            )
        )
    if sighting.is_vague(places.model.body):
        yield (
            Diagnostic.of(
                "place-uncertain",
                f'The place of "{name}" is uncertain by {_length(sighting.reach)}. The record '
                "holds too few modes above its noise to say more; further sensors would help.",
            )
        )
    elif places.leeway(np.array(location.point), location.covariance) > _LOOSE_SIZE:
        yield (
            Diagnostic.of(
                "force-size-uncertain",
                f'The size of "{name}" is uncertain by {_LOOSE_SIZE:.0%} or more, which its band '
                "does not show. Beside a support, a weaker force further from it moves the "
                "structure alike.",
            )
        )
    if sighting.tonal and sighting.reach:
        yield (
            Diagnostic.of(
                "place-uncertain",
                f'"{name}" is mostly a single tone, which says little about its place. The error '
                "may be several times the stated one.",
            )
        )


def doubts_of_fit(
    inquiry: Inquiry, explanations: Sequence[Explanation], start: float
) -> Iterator[Diagnostic]:
    """Why nothing was found, or why what was found may be wrong."""
    survey, band = inquiry.survey, inquiry.dynamics.band
    fits = [item.fit for item in explanations]
    located = [fit for fit in fits if fit.hypothesis.unknown]
    poor = [fit for fit in located or fits if fit.excess > _DOUBTFUL_FIT]
    if not located and not poor:
        moving = any(fit.loudness > 2 for fit in fits)
        cause = "the known loads" if inquiry.known else "a force before its start"
        why = f" The vibration in the record is explained by {cause}."
        yield Diagnostic.of("no-force", NOTHING.message + moving * why)
    elif not located:
        advice = "Check the model, and the sensors' places, units and signs."
        if len(survey.sensors) == 1:
            advice = "One sensor can place a hit, but a lasting force needs two or more."
        yield Diagnostic.of(
            "signal-unexplained",
            f"The record holds a signal, but no point force on this model explains it. {advice}",
        )
    elif poor:
        worst = max(poor, key=lambda fit: fit.excess)
        spectra = worst.problem.spectra
        first, last = max(spectra.start, 0), spectra.start + len(spectra.readings)
        yield (
            Diagnostic.of(
                "poor-fit",
                f"The located forces leave {min(worst.excess, 1):.0%} of the signal's power "
                f"unexplained from {start + first * survey.step:.4g} to "
                f"{start + last * survey.step:.4g} s, so their places are doubtful. Check the "
                "model's supports, and the sensors' places, units and signs.",
            )
        )
    if survey.pitch > 1.1 * band:
        yield (
            Diagnostic.of(
                "force-outside-band",
                f"Much of the signal lies above {band:.4g} Hz, where the model's modes end, and "
                "was not used in the search. Keep more modes.",
            )
        )
    if located and not poor:
        yield from _doubts_of_gains(max(located, key=lambda fit: fit.loudness), survey.sensors)


def _doubts_of_gains(fit: Fit, sensors: Sequence[Sensor]) -> Iterator[Diagnostic]:
    gains = 1 + fit.hypothesis.values.get(GAINS, np.zeros(len(sensors)))
    gains = gains / np.sort(gains)[len(gains) // 2]
    wrong = np.flatnonzero(np.abs(gains - 1) > _WRONG_GAIN).tolist()
    if len(wrong) == 1 and len(sensors) > 2:
        yield (
            Diagnostic.of(
                "sensor-scale",
                f"{sensors[wrong[0]].title} reads {gains[wrong[0]]:.2g} times what the other "
                "sensors imply, which the search allowed for. Check its sensitivity and direction.",
            )
        )
    elif len(wrong):
        listed = ", ".join(f'"{sensors[i].name}" by {gains[i]:.2g}' for i in wrong)
        yield (
            Diagnostic.of(
                "sensor-scale",
                f"The record fits only if readings are taken as scaled ({listed}), so the places "
                "are doubtful. Check the sensors' channels, places and sensitivities.",
            )
        )


def _length(metres: float) -> str:
    return f"{float(f'{1e3 * metres:.2g}'):g} mm" if metres < 1 else f"{metres:.2g} m"


def _point(point: Sequence[float]) -> str:
    return "(" + ", ".join(f"{x:.4g}" for x in point) + ")"
