"""What a real sensor does in a simulation: it weighs the structure down, lags and filters."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from structkf._values import Array
from structkf.channels import BaseAcceleration, Load, Sensor
from structkf.errors import InputError
from structkf.fem.attachments import PointMass
from structkf.fem.chain.chain import Chain
from structkf.fem.continuum import Continuum
from structkf.fem.structure import Body, field_of
from structkf.modal.model import ModalModel
from structkf.statespace.build import Model
from structkf.statespace.motion import Motion, modal_motion


def carrying(model: Model, sensors: Sequence[Sensor]) -> tuple[Model, Sequence[Sensor]]:
    """A beam, plate or chain with the sensors' masses as its own, and the sensors without them.

    Any other model comes back unchanged, with its sensors.
    """
    heavy = [(sensor, sensor.mass) for sensor in sensors if sensor.mass]
    if not (heavy and isinstance(model, Continuum | Chain)):
        return model, sensors
    added = [PointMass(_seat(model, sensor)[0], mass) for sensor, mass in heavy]
    if isinstance(model, Chain):
        numbers = [int(np.ravel(point.at)[0]) - 1 for point in added]
        extra = np.bincount(numbers, [point.mass for point in added], model.dof_count)
        loaded: Model = replace(model, masses=np.asarray(model.masses) + extra)
    else:
        loaded = replace(model, masses=[*model.masses, *added])  # type: ignore[type-var]
    return loaded, [replace(sensor, mass=None) for sensor in sensors]


def loaded_motion(
    model: ModalModel, sensors: Sequence[Sensor], loads: Sequence[Load], *, modal: bool = False
) -> Motion:
    """The equations of ``modal_motion``, in the modes of the model with the sensors' masses on it.

    The modal mass is ``I + sum(m s' s)``, for each row ``s`` along which a mass ``m`` moves.
    Damping that was modal stays so, since its coupling would be a product of two small numbers.
    With ``modal``, a force on each of the model's own modes follows the ``loads`` as an input.
    """
    bare, body, n = modal_motion(model, sensors, loads), model.body, model.mode_count
    if modal:
        direct = np.pad(bare.direct, ((0, 0), (0, n)))
        bare = replace(bare, L=np.hstack([bare.L, np.eye(n)]), direct=direct)
    if not any(sensor.mass for sensor in sensors):
        return bare
    M, L = np.eye(model.mode_count), bare.L.copy()
    for sensor in sensors:
        if not sensor.mass:
            continue
        seat = _seat(body, sensor)
        for axis in [None] if isinstance(body, Continuum | Chain) else "xyz":
            s = model.shapes_at(seat, direction=axis)[0]
            M += sensor.mass * np.outer(s, s)
            for j, load in enumerate(loads):
                if isinstance(load, BaseAcceleration):
                    share = body.directions(seat, axis) @ body.directions(seat, load.direction).T
                    L[:, j] -= sensor.mass * share.item() * s
    squares, V = eigh(bare.W, M)
    squares[: np.count_nonzero(model.frequencies == 0)] = 0
    Z = V.T @ bare.Z @ V
    if np.array_equal(bare.Z, np.diag(np.diag(bare.Z))):
        Z = np.diag(np.diag(Z))
    return Motion(W=np.diag(squares), Z=Z, L=V.T @ L, S=bare.S @ V, direct=bare.direct)


def through_channel(values: Array, sensor: Sensor, rate: float) -> Array:
    """A signal that starts from rest, after a sensor's ``high_pass`` and ``delay``."""
    if sensor.high_pass:
        from scipy.signal import lfilter

        # s / (s + w) = 1 - w / (s + w), and the second term is exact for a ramp between samples.
        angle = 2 * math.pi * sensor.high_pass / rate
        gain = -math.expm1(-angle)
        now = 1 - gain / angle
        values = values - lfilter([now, gain - now], [1, gain - 1], values, zi=-now * values[:1])[0]
    if sensor.delay:
        from scipy.interpolate import CubicSpline

        samples = np.arange(len(values), dtype=float)
        earlier = samples - sensor.delay * rate
        values = np.where(earlier >= 0, CubicSpline(samples, values)(earlier.clip(0)), 0.0)
    return values


def _seat(body: Body, sensor: Sensor) -> Array:
    """The (1, d) point that carries a sensor."""
    if isinstance(body, Chain) and field_of(sensor.quantity) != "displacement":
        raise InputError(f"{sensor.title} sits on a spring, which carries no mass. Leave mass out.")
    return body.place(sensor)[0]
