"""The state space of an identified model."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from structkf._values import Array
from structkf.channels import Load, Sensor
from structkf.errors import InputError
from structkf.modal.identification.identify import at_step
from structkf.modal.measured import MeasuredModel, Transfer
from structkf.statespace.system import StateSpace


def measured_state_space(
    model: MeasuredModel, sensors: Sequence[Sensor], loads: Sequence[Load], step: float
) -> StateSpace:
    """One real 2 x 2 block for each complex mode of each force."""
    model = at_step(model, step)
    rows = [model.index(sensor) for sensor in sensors]
    transfers = [model.transfers[model.index(load)] for load in loads]
    for load, transfer in zip(loads, transfers, strict=True):
        if not len(transfer.poles):
            raise InputError(
                f"The calibration of {load.title} shows no mode of vibration. Calibrate on a "
                "longer or quieter record, in which the structure rings down."
            )
    parts = [_realise(transfer) for transfer in transfers]
    A, B, C, D = zip(*parts, strict=True)
    return StateSpace(block_diag(*A), block_diag(*B), np.hstack(C)[rows], np.hstack(D)[rows], step)


def _realise(transfer: Transfer) -> tuple[Array, Array, Array, Array]:
    A, B, C = [], [], []
    for z, r in zip(transfer.poles, transfer.residues.T, strict=True):
        if z.imag > 0:
            A.append([[z.real, -z.imag], [z.imag, z.real]])
            B += [1.0, 0.0]
            C += [2 * r.real, -2 * r.imag]
        else:
            A.append([[z.real]])
            B.append(1.0)
            C.append(r.real)
    return block_diag(*A), np.array(B)[:, None], np.column_stack(C), transfer.direct[:, None]
