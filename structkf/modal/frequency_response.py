"""Frequency response functions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, ComplexArray, frozen
from structkf.channels import Load, Sensor
from structkf.errors import InputError
from structkf.fem.structure import derivative_of
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel

_BATCH_VALUES = 2**22


def frequency_response(
    model: ModalModel | MeasuredModel,
    sensors: Sequence[Sensor],
    loads: Sequence[Load],
    frequencies: ArrayLike,
) -> ComplexArray:
    """What each sensor reads per unit of each load ``exp(i w t)``, (frequencies, sensors, loads).

    For a modal model it is ``(i w)^d S inv(diag(w_n^2) - w^2 + i w Z) L + direct``, where ``d`` is
    1 for velocity and 2 for acceleration.

    Args:
        model: A modal or measured model.
        sensors: The outputs. Their own mass, delay and high-pass are left out.
        loads: The inputs.
        frequencies: In Hz, (frequencies,).

    Returns:
        The complex responses, in SI.

    Raises:
        InputError: If the model is a structure that has not been reduced.

    Examples:
        >>> skf.frequency_response(model, sensors, [hammer], [10, 20, 30]).shape
        (3, 2, 1)
    """
    f = frozen(frequencies, "The frequencies").ravel()
    if isinstance(model, MeasuredModel):
        return _measured(model, sensors, loads, f)
    if not isinstance(model, ModalModel):
        raise InputError("frequency_response needs a model: reduce the structure with modal_model.")
    order = np.array([derivative_of(sensor.quantity) for sensor in sensors])
    w, natural = 2 * np.pi * f, model.angular_frequencies
    if not natural.all() and (order == 2).all():
        # A free structure's accelerance has a limit at 0 Hz, though its receptance has none.
        w = np.where(w == 0, 1e-12 * (natural.max() or 1.0), w)
    S, H = model.sensor_shapes(sensors), np.empty((len(f), len(sensors), len(loads)), complex)
    batch = max(_BATCH_VALUES // (model.mode_count * max(len(loads), 1)), 1)
    for k in range(0, len(f), batch):
        H[k : k + batch] = S @ modal_response(model, loads, w[k : k + batch])
    return ((1j * w[:, None]) ** order)[..., None] * H + model.feedthrough(sensors, loads)


def modal_response(model: ModalModel, loads: Sequence[Load], w: Array) -> ComplexArray:
    """Each mode's displacement per unit of each load at ``w`` rad/s, (len(w), modes, loads)."""
    L, Z = model.load_shapes(loads).T, model.damping_matrix
    dynamic = model.angular_frequencies**2 - w[:, None] ** 2 + 1j * w[:, None] * np.diag(Z)
    if (unbounded := (dynamic == 0).any(axis=1)).any():
        raise InputError(
            f"The response at {w[unbounded][0] / (2 * np.pi):g} Hz is unbounded, as the model has "
            "an undamped or rigid-body mode there. Leave that frequency out."
        )
    coupling = Z - np.diag(np.diag(Z))
    if not coupling.any():
        return L / dynamic[:, :, None]
    pencils = (np.diag(row) + 1j * one * coupling for row, one in zip(dynamic, w, strict=True))
    return np.array([np.linalg.solve(pencil, L) for pencil in pencils])


def _measured(
    model: MeasuredModel, sensors: Sequence[Sensor], loads: Sequence[Load], f: Array
) -> ComplexArray:
    if (np.abs(f) * model.step > 0.5 + 1e-9).any():
        raise InputError(
            f"A measured model knows nothing above {0.5 / model.step:g} Hz, half the sample rate "
            "of its calibration. Ask for lower frequencies."
        )
    rows = [model.index(sensor) for sensor in sensors]
    z = np.exp(2j * np.pi * f * model.step)
    H = np.stack([transfer.response(z)[:, rows] for transfer in model.transfers], axis=-1)
    return H[..., [model.index(load) for load in loads]]
