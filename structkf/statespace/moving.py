"""The response of a beam to forces that cross it."""

from collections.abc import Sequence

import numpy as np

from structkf._values import Array
from structkf.channels import Load, MovingForce, Sensor
from structkf.errors import InputError
from structkf.fem.beam.beam import Beam
from structkf.modal.influence import residual_lines, rows_along
from structkf.modal.model import ModalModel
from structkf.statespace.build import Model
from structkf.statespace.holds import first_order_hold
from structkf.statespace.response import response
from structkf.statespace.sensor_effects import loaded_motion


def beam_of(model: Model) -> Beam | None:
    """The beam that a model is, or whose modes it holds."""
    body = model.body if isinstance(model, ModalModel) else model
    return body if isinstance(body, Beam) else None


def require_roadway(model: Model, loads: Sequence[Load]) -> None:
    """Refuse a moving force on anything but a beam."""
    for load in loads:
        if isinstance(load, MovingForce) and beam_of(model) is None:
            raise InputError(f"{load.title} needs a beam to cross, and this model is none.")


def crossed(
    model: ModalModel, sensors: Sequence[Sensor], loads: Sequence[Load], u: Array, step: float
) -> tuple[Array, Array]:
    """The readings under (samples, loads) inputs, and the inputs as far as they were on the beam.

    Gauges always read the static share of the modes left out. A force that is on the beam at the
    first sample has bent it already.
    """
    time, u = np.arange(len(u), dtype=float) * step, u.copy()
    modal, past = np.zeros((len(u), model.mode_count)), np.zeros((len(u), len(sensors)))
    for load, values in zip(loads, u.T, strict=True):
        if isinstance(load, MovingForce):
            path = load.path(time, model.body.mesh.extent)
            values *= np.isfinite(path)
            share = model.body.directions(np.zeros((1, 1)), load.direction)[0, 2]
            modal += share * values[:, None] * (rows_along(model, path) @ model.shapes)
            past += share * values[:, None] * residual_lines(model, sensors, path)
    fixed = [j for j, load in enumerate(loads) if not isinstance(load, MovingForce)]
    system = loaded_motion(model, sensors, [loads[j] for j in fixed], modal=True).first_order()
    bent = np.linalg.lstsq(system.A, -system.B[:, len(fixed) :] @ modal[0])[0]
    inputs = np.hstack([u[:, fixed], modal])
    return response(first_order_hold(system, step), inputs, bent) + past, u
