"""Influence lines: what a beam's sensors read of a unit force, wherever it stands."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array
from structkf.channels import Sensor
from structkf.fem.structure import Structure, derivative_of
from structkf.modal.model import ModalModel


def rows_along(model: ModalModel, path: Array) -> csr_array:
    """The nodal forces of a unit force at each x of ``path``, (places, dofs). NaN gives none."""
    on = np.isfinite(path)
    rows = model.body.rows("displacement", np.where(on, path, 0.0)[:, None])
    return csr_array(rows.multiply(on[:, None]))


def residual_deflections(model: ModalModel, rows: Array) -> Array:
    """The (dofs, rows) deflections that are the influence lines of the modes left out.

    By reciprocity, a row reads of a force at a point what that point moves under the row as a load.
    They hold the kink that a gauge reads as a force passes it, which no few modes do.
    """
    assert isinstance(model.body, Structure)
    return model._residual(model.body, rows.T)


def residual_lines(model: ModalModel, sensors: Sequence[Sensor], path: Array) -> Array:
    """What the sensors read through the modes left out, (places, sensors). Only gauges do."""
    rows = np.array([model.body.sensor_row(s) * (not derivative_of(s.quantity)) for s in sensors])
    return rows_along(model, path) @ residual_deflections(model, rows)


def influence_lines(model: ModalModel, gauges: Sequence[Sensor], path: Array) -> Array:
    """The whole static reading of the gauges, (places, gauges)."""
    modal = model.shapes @ (model.sensor_shapes(gauges) / model.angular_frequencies**2).T
    return rows_along(model, path) @ modal + residual_lines(model, gauges, path)
