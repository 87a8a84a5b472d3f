"""Correcting a model's frequencies and damping from the record, for forces at given points."""

from collections.abc import Sequence
from dataclasses import replace

from structkf.channels import Load, Sensor
from structkf.errors import InputError
from structkf.estimation.search.dynamics import Dynamics
from structkf.estimation.search.episodes import episodes_of
from structkf.estimation.search.inquiry import POOR_FIT, inquire, longest_episode, require_modal
from structkf.estimation.search.places import Places
from structkf.estimation.search.revision import Correction, revised, unrevised, wide_belief
from structkf.estimation.search.survey import Survey
from structkf.modal.model import ModalModel
from structkf.record import Record

_NUMBERS = 4000  # in the spectra of one episode
_MOST_EPISODES = 3
_MOST_AT_ONCE = 3


def correct_model(
    model: ModalModel, sensors: Sequence[Sensor], record: Record, loads: Sequence[Load]
) -> Correction:
    """Fit the model's frequencies and damping ratios to a record of some of ``loads`` acting.

    The loads may be many candidates, and those marked ``known`` are read from the record. The mode
    shapes are kept. The model comes back unchanged where the record agrees with it or cannot tell.
    """
    require_modal(model, "Correcting a model")
    if not sensors or not loads:
        raise InputError("Correcting a model needs at least one sensor and one load.")
    known = [load for load in loads if load.known]
    unknown = [load for load in loads if not load.known]
    survey = Survey.of(record, sensors, known)
    if not survey.band:
        return unrevised(model, "The model was kept, as the record holds only noise.")
    dynamics = Dynamics.of(model, survey)
    places = Places.listed(model, survey.sensors, unknown or known, survey.noise)
    episodes = episodes_of(survey, dynamics, longest_episode(survey, dynamics, _NUMBERS))
    belief, most = wide_belief(len(dynamics.free)), min(len(unknown), _MOST_AT_ONCE)
    explained = inquire(survey, dynamics, places, known, belief, episodes[:_MOST_EPISODES], most)
    fits = [item.fit for item in explained if item.fit.excess < POOR_FIT]
    if not fits:
        return unrevised(
            model, "The model was kept, as no few of the loads explain the record well enough."
        )
    return replace(revised(model, dynamics, fits[-1].belief), warnings=tuple(survey.warnings))
