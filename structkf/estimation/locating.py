"""Finding where forces acted, anywhere on a structure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from numbers import Integral

import numpy as np

from structkf.channels import Channel, Direction, Force, Load, Sensor, unit_vector
from structkf.diagnostics import DERIVED, Diagnosed, Diagnostic
from structkf.errors import InputError
from structkf.estimation.result import Location
from structkf.estimation.search.account import (
    NOTHING,
    UNPLACED,
    doubts_of_fit,
    doubts_of_place,
    found_at,
    searched,
)
from structkf.estimation.search.dynamics import Dynamics
from structkf.estimation.search.inquiry import MOST_AT_ONCE, Inquiry, learned, require_modal
from structkf.estimation.search.places import Places
from structkf.estimation.search.revision import revised, wide_belief
from structkf.estimation.search.sightings import merged, sightings_of
from structkf.estimation.search.skin import Skin
from structkf.estimation.search.survey import Survey
from structkf.modal.model import ModalModel
from structkf.record import Record


@dataclass(frozen=True, eq=False, kw_only=True)
class Located(Diagnosed):
    """Where forces acted: ``locations`` and the ``forces`` at their points, strongest first.

    Both are empty when nothing stands out from the noise. ``model`` has any correction, and
    ``choices`` says in plain words what was decided.
    """

    locations: tuple[Location, ...] = ()
    forces: tuple[Force, ...] = ()
    model: ModalModel
    choices: tuple[str, ...] = ()
    warnings: Sequence[str] = DERIVED
    diagnostics: Sequence[Diagnostic] = DERIVED


def locate(
    model: ModalModel,
    sensors: Sequence[Sensor],
    record: Record,
    *,
    known: Sequence[Load] = (),
    direction: Direction | None = None,
    correct: bool = True,
    max_forces: int = 8,
) -> Located:
    """Search the whole structure for the point forces that made the record.

    ``known`` loads are read from the record. The forces act along ``direction``, by default the
    way the structure bends. With ``correct``, the frequencies and damping are fitted too; without,
    they are taken as exact. Only the ``max_forces`` strongest places are reported.
    """
    require_modal(model, "Locating a force")
    if not sensors:
        raise InputError("Locating a force needs at least one sensor.")
    if not isinstance(max_forces, Integral) or max_forces < 1:
        raise InputError(f"max_forces must be a whole number from 1 up, not {max_forces!r}.")
    if direction is not None:
        direction = unit_vector(direction, "The force to locate")
    survey = Survey.of(record, sensors, known)
    if not survey.band:
        return Located(model=model, diagnostics=(*survey.diagnostics, NOTHING))
    dynamics = Dynamics.of(model, survey)
    if dynamics.is_too_slow(survey):
        raise InputError(
            f"The model's highest mode, at {dynamics.band:.3g} Hz, makes under two cycles in the "
            "record, too few to locate a force. Check the model's units and the sample rate, or "
            "keep more modes."
        )
    places = Places.anywhere(model, direction, int(np.clip(40 * len(dynamics.free), 500, 4000)))
    inquiry = Inquiry(
        survey=survey,
        dynamics=dynamics,
        places=places,
        known=known,
        most=MOST_AT_ONCE,
        numbers=6000,
        enough=0.1,
    )
    explanations = inquiry.run(wide_belief(len(dynamics.free), 1.0 if correct else 1e-5))
    sightings = merged([found for item in explanations for found in sightings_of(item)])
    choices, diagnostics = [searched(model, dynamics)], [*survey.diagnostics]
    placed = [sighting for sighting in sightings if not sighting.is_vague(model.body)]
    if 0 < len(placed) < len(sightings):
        sightings = placed
        diagnostics.append(UNPLACED)
    forces, locations = [], []
    for name, sighting in zip(_names([*sensors, *known]), sightings[:max_forces], strict=False):
        location = sighting.location(places.skin or Skin(model.body))
        locations.append(location)
        forces.append(Force(name, location.point, direction=direction))
        choices.append(found_at(name, sighting, location, record.start))
        diagnostics += doubts_of_place(name, sighting, location, places)
    if len(sightings) > max_forces:
        diagnostics.append(
            Diagnostic.of(
                "too-many-forces",
                f"Forces acted at {len(sightings)} places, and only the strongest {max_forces} are "
                "reported. Raise max_forces to see the rest.",
            )
        )
    diagnostics += doubts_of_fit(inquiry, explanations, record.start)
    if correct and (belief := learned(explanations)) is not None:
        correction = revised(model, dynamics, belief)
        model = correction.model
        choices += correction.choices
    return Located(
        locations=tuple(locations),
        forces=tuple(forces),
        model=model,
        choices=tuple(choices),
        diagnostics=tuple(diagnostics),
    )


def _names(channels: Sequence[Channel]) -> Iterator[str]:
    """The names force, force2, force3, ..., less those that are taken."""
    taken = {channel.name for channel in channels}
    return (name for i in count(1) if (name := f"force{i if i > 1 else ''}") not in taken)
