"""Correcting a model's frequencies and damping from the record, for forces at given points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from structkf.channels import Load, Sensor
from structkf.errors import EstimationError, InputError
from structkf.estimation.search.dynamics import Dynamics
from structkf.estimation.search.inquiry import MOST_AT_ONCE, Inquiry, learned, require_modal
from structkf.estimation.search.places import Places
from structkf.estimation.search.revision import Correction, revised, unrevised, wide_belief
from structkf.estimation.search.survey import Survey
from structkf.modal.model import ModalModel
from structkf.record import Record

_MOST_SENSORS = 8
_MOST_EPISODES = 3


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
    if len(survey.sensors) > _MOST_SENSORS and survey.band:
        chosen = _most_telling(survey, Dynamics.of(model, survey))
        survey = replace(Survey.of(record, chosen, known), diagnostics=survey.diagnostics)
    if not survey.band:
        return unrevised(model, "The model was kept, as the record holds only noise.")
    dynamics = Dynamics.of(model, survey)
    if dynamics.is_too_slow(survey):
        return unrevised(model, "The model was kept, as the record holds too few of its cycles.")
    inquiry = Inquiry(
        survey=survey,
        dynamics=dynamics,
        places=Places.listed(model, survey.sensors, unknown or known, survey.noise),
        known=known,
        most=min(len(unknown), MOST_AT_ONCE),
        numbers=4000,
        enough=1.0,
    )
    try:
        belief = learned(inquiry.run(wide_belief(len(dynamics.free)), _MOST_EPISODES))
    except EstimationError:
        belief = None
    if belief is None:
        return unrevised(model, "The model was kept, as no fit of it explains the record well.")
    return replace(revised(model, dynamics, belief), diagnostics=tuple(survey.diagnostics))


def _most_telling(survey: Survey, dynamics: Dynamics) -> list[Sensor]:
    """A few sensors that tell the modes apart. More would cost time, and the poles need no more."""
    shapes = dynamics.shapes[dynamics.free]
    lengths = np.linalg.norm(shapes, axis=0)
    order = qr(shapes / np.where(lengths > 0, lengths, 1.0), mode="r", pivoting=True)[1]
    return [survey.sensors[i] for i in sorted(order[:_MOST_SENSORS])]
