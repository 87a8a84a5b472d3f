"""Finding where forces acted, anywhere on a structure."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from structkf.channels import Direction, Force, Load, Sensor, unit_vector
from structkf.errors import InputError
from structkf.estimation.result import Location
from structkf.estimation.search.dynamics import Dynamics
from structkf.estimation.search.episodes import episodes_of
from structkf.estimation.search.inquiry import POOR_FIT, inquire, longest_episode, require_modal
from structkf.estimation.search.places import Places
from structkf.estimation.search.revision import revised, wide_belief
from structkf.estimation.search.sightings import Sighting, merged, sightings_of
from structkf.estimation.search.survey import Survey
from structkf.modal.model import ModalModel
from structkf.record import Record

_NUMBERS = 6000  # in the spectra of one episode
_MOST_AT_ONCE = 3
_NOTHING = "No force stands out from the noise."


@dataclass(frozen=True, eq=False, kw_only=True)
class Located:
    """Where forces acted: ``locations`` and the ``forces`` at their points, strongest first.

    Both are empty when nothing stands out from the noise. ``model`` has any correction, and
    ``choices`` says in plain words what was decided.
    """

    locations: tuple[Location, ...] = ()
    forces: tuple[Force, ...] = ()
    model: ModalModel
    choices: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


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
        return Located(model=model, warnings=(*survey.warnings, _NOTHING))
    dynamics = Dynamics.of(model, survey)
    places = Places.anywhere(model, direction, int(np.clip(25 * len(dynamics.free), 400, 3000)))
    episodes = episodes_of(survey, dynamics, longest_episode(survey, dynamics, _NUMBERS))
    belief = wide_belief(len(dynamics.free), 1.0 if correct else 1e-5)
    sightings: list[Sighting] = []
    choices, warnings, learned = [], list(survey.warnings), None
    most = min(max_forces, _MOST_AT_ONCE)
    for explanation in inquire(survey, dynamics, places, known, belief, episodes, most):
        sightings += sightings_of(explanation)
        if explanation.fit.excess < POOR_FIT:
            learned = explanation.fit.belief
    if correct and learned is not None:
        correction = revised(model, dynamics, learned)
        model = correction.model
        choices += correction.choices
    sightings = merged(sightings)[:max_forces]
    locations = tuple(sighting.location(model.body) for sighting in sightings)
    forces = tuple(
        Force(f"force{i + 1 if i else ''}", location.point, direction=direction)
        for i, location in enumerate(locations)
    )
    return Located(
        locations=locations,
        forces=forces,
        model=model,
        choices=tuple(choices),
        warnings=tuple(warnings),
    )
