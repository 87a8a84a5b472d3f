"""The state space of an identified model."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, qr

from structkf._values import Array, ComplexArray
from structkf.channels import Load, Sensor
from structkf.errors import InputError
from structkf.modal.identification.identify import at_step
from structkf.modal.measured import MeasuredModel, sharing_poles
from structkf.statespace.system import StateSpace

_ROUNDING = 1e-9  # of a pole's largest residue: anything smaller adds no state


def measured_state_space(
    model: MeasuredModel, sensors: Sequence[Sensor], loads: Sequence[Load], step: float
) -> StateSpace:
    """Gilbert's minimal realisation: each pole as often as the rank of its residues.

    The rank is taken over all the model's sensors, so any choice of them reads the same states.
    """
    rows, columns = ([model.index(channel) for channel in group] for group in (sensors, loads))
    if not loads:
        raise InputError("The state space of a measured model needs one of its calibrated forces.")
    model = at_step(model, step)
    transfers = [model.transfers[column] for column in columns]
    for load, transfer in zip(loads, transfers, strict=True):
        if not len(transfer.poles):
            raise InputError(
                f"The calibration of {load.title} shows no mode of vibration. Calibrate on a "
                "longer or quieter record, in which the structure rings down."
            )
    blocks = []
    for group in sharing_poles(transfers):
        residues = np.stack([transfers[j].residues.T for j in group], axis=-1)
        for pole, residue in zip(transfers[group[0]].poles, residues, strict=True):
            outputs, inputs = _factors(residue if pole.imag > 0 else residue.real)
            inputs = inputs @ np.eye(len(loads))[group]
            blocks += [_block(pole, b, c) for b, c in zip(inputs, outputs.T, strict=True)]
    A, B, C = zip(*blocks, strict=True)
    D = np.column_stack([transfer.direct for transfer in transfers])
    return StateSpace(block_diag(*A), np.vstack(B), np.hstack(C)[rows], D[rows], step)


def _factors(residue: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The fewest columns of a (sensors, loads) residue, and each load's share of them."""
    sizes = np.linalg.norm(residue, axis=1, keepdims=True)  # sensors differ in their units
    scaled = residue / np.where(sizes > 0, sizes, 1.0)
    R, order = qr(scaled, mode="r", pivoting=True)
    chosen = order[: max(1, np.count_nonzero(np.abs(R.diagonal()) > _ROUNDING * abs(R[0, 0])))]
    shares = np.asarray(np.linalg.lstsq(scaled[:, chosen], scaled)[0], complex)
    shares[:, chosen] = np.eye(len(chosen))
    return residue[:, chosen], shares


def _block(pole: complex, b: ComplexArray, c: ComplexArray) -> tuple[Array, Array, Array]:
    """A, B and C of ``c b / (z - pole)``, with its conjugate if the pole is complex."""
    if pole.imag > 0:
        A = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
        return A, np.array([b.real, b.imag]), 2 * np.column_stack([c.real, -c.imag])
    return np.array([[pole.real]]), b.real[None], c.real[:, None]
