"""Slips in a model or a layout that show before any estimate: wrong units, places on a support."""

from collections.abc import Sequence

import numpy as np

from structkf.channels import UNKNOWN, Force, Load, Sensor
from structkf.errors import InputError
from structkf.fem.structure import field_of
from structkf.modal.model import ModalModel

_LEAST_CYCLES = 0.02


def require_time_scale(model: ModalModel, duration: float) -> None:
    """Refuse a model whose fastest mode hardly stirs within the record."""
    top = model.frequencies.max()
    if 0 < top * duration < _LEAST_CYCLES:
        raise InputError(
            f"The model's highest mode is at {top:.3g} Hz, which is far too slow for a record of "
            f"{duration:.3g} s. Check the sample rate, and that lengths are in m and moduli in Pa."
        )


def require_movable(model: ModalModel, loads: Sequence[Load]) -> None:
    """Refuse unknown forces that all go straight into the supports."""
    unknown = [load for load in loads if not load.known]
    if unknown and all(
        isinstance(load, Force)
        and load.direction != UNKNOWN
        and _is_nil(model.body.load_vector(load))
        for load in unknown
    ):
        raise InputError(
            f"{unknown[0].title} acts on a support, or along an axis that the model lacks, so it "
            "cannot move the structure. Check its place and direction."
        )


def motionless(model: ModalModel, sensors: Sequence[Sensor], loads: Sequence[Load]) -> list[int]:
    """The motion sensors that sit where the model cannot move."""
    if any(load.quantity == "acceleration" for load in loads):  # the supports move too
        return []
    return [
        i
        for i, sensor in enumerate(sensors)
        if field_of(sensor.quantity) == "displacement" and _is_nil(model.body.sensor_row(sensor))
    ]


def _is_nil(row: np.ndarray) -> bool:
    """A displacement's row holds shape functions, which are of order 1 wherever there is motion."""
    return bool(np.abs(row).max() < 1e-9)
