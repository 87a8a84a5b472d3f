"""Virtual sensors and fields: what the structure did where no sensor sat."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array
from structkf.channels import BaseAcceleration, Direction, Quantity, Sensor
from structkf.errors import InputError
from structkf.estimation.priors.sensors import chain
from structkf.estimation.priors.tolerances import Tolerances
from structkf.estimation.result import ModalMotion, ResponseHistory, Result, require_sample
from structkf.fem.structure import derivative_of, field_of
from structkf.filters.estimate import Estimate
from structkf.modal.influence import residual_deflections, rows_along
from structkf.modal.model import ModalModel
from structkf.statespace.build import Discretization, Model, state_space
from structkf.statespace.motion import modal_motion
from structkf.statespace.system import StateSpace

# An animation asks for one field of one result again and again.
_last_reader: WeakKeyDictionary[Result, tuple[Sensor, "_Reader"]] = WeakKeyDictionary()


def fitted_response(system: StateSpace, estimate: Estimate, inputs: Array | None = None) -> Array:
    """The (samples, outputs) response of ``system`` to an estimate and the known ``inputs``."""
    if estimate.states is None:
        raise InputError("Virtual sensors need the estimate's states. Set keep_states=True.")
    forces = estimate.forces @ system.D[:, system.unknown_inputs].T
    known = 0.0 if inputs is None else inputs @ system.D[:, system.known_inputs].T
    return estimate.states @ system.C.T + forces + known


def virtual_histories(
    model: Model,
    system: StateSpace,
    estimate: Estimate,
    virtual: Sequence[Sensor],
    time: Array,
    inputs: Array | None = None,
    discretization: Discretization = "foh",
) -> tuple[ResponseHistory, ...]:
    """What these sensors would have read, by any estimate of ``system`` that kept its states.

    The standard deviation follows from the covariances, or else from the final one. Where there is
    neither, the errors of the states and forces are taken as independent.
    """
    if not virtual:
        return ()
    probes = state_space(model, virtual, system.loads, 1 / system.step, discretization)
    values = fitted_response(probes, estimate, inputs)
    rows = np.hstack([probes.C, probes.D[:, system.unknown_inputs]])
    covariance = estimate.final_covariance if estimate.covariances is None else estimate.covariances
    if covariance is not None and covariance.shape[-1] == rows.shape[1]:
        variance = ((rows @ covariance) * rows).sum(axis=-1)
    else:
        known = np.zeros((len(time), system.state_count))
        states = known if estimate.state_std is None else estimate.state_std
        variance = np.hstack([states, estimate.force_std]) ** 2 @ rows.T**2
    return histories(virtual, time, values, np.sqrt(np.maximum(variance, 0)) + 0 * values)


def histories(
    sensors: Sequence[Sensor], time: Array, values: Array, std: Array
) -> tuple[ResponseHistory, ...]:
    """One history for each column."""
    return tuple(
        ResponseHistory(time=time, values=values[:, i].copy(), std=std[:, i].copy(), sensor=sensor)
        for i, sensor in enumerate(sensors)
    )


def channel_error(
    sensors: Sequence[Sensor], values: Array, step: float, settings: Mapping[str, Any]
) -> Array:
    """By how much real sensors would differ from these (samples, sensors) readings, if a result's
    ``settings`` hold a ``gain_doubt`` and a ``delay_doubt``."""
    if "gain_doubt" not in settings:
        return np.zeros_like(values)
    tolerances = Tolerances(gain=settings["gain_doubt"], delay=settings["delay_doubt"])
    priors = chain(sensors, 1.0, 0.0, tolerances)  # in a band of 1 Hz, a period is a second
    gains, delays, _ = np.reshape([prior.spread for prior in priors], (3, -1))
    return np.hypot(gains * values, delays * np.gradient(values, step, axis=0))


def modal_motion_of(
    model: Model,
    system: StateSpace,
    estimate: Estimate,
    inputs: Array | None = None,
    covariances: Array | None = None,
) -> ModalMotion | None:
    """The modal histories of an estimate, or None unless it has the states of a modal model.

    ``covariances`` are some of ``[states, forces]``, of which the widest gives the error.
    """
    if not isinstance(model, ModalModel) or estimate.states is None:
        return None
    motion, count = modal_motion(model, (), system.loads), model.mode_count
    # A mode's states are (scale q, q'), with q'' / scale after them in a time integrator.
    state = np.eye(system.state_count).reshape(count, -1, system.state_count)
    Sq, Sv = state[:, 0] / motion.scale[:, None], state[:, 1]
    C = np.vstack([Sq, Sv, -motion.W @ Sq - motion.Z @ Sv])
    D = np.vstack([np.zeros((2 * count, system.input_count)), motion.L])
    D += 0 if system.shift is None else C @ system.shift
    reader = StateSpace(system.A, system.B, C, D, loads=system.loads)
    q, v, a = np.split(fitted_response(reader, estimate, inputs), 3, axis=1)
    rows = np.hstack([C, D[:, system.unknown_inputs]])
    if covariances is None and estimate.final_covariance is not None:
        covariances = estimate.final_covariance[None]
    factor = None
    if covariances is not None and covariances.shape[-1] == rows.shape[1]:
        factor = np.array([widest_factor(R @ covariances @ R.T) for R in np.split(rows, 3)])
    return ModalMotion(displacement=q, velocity=v, acceleration=a, error_factor=factor)


def response_field(
    result: Result, quantity: Quantity, sample: int, direction: Direction | None = None
) -> tuple[Array, Array | None]:
    """A quantity at the mesh's nodes at one sample, and its standard deviation at worst.

    Args:
        result: An estimate on a modal model.
        quantity: ``"displacement"``, ``"velocity"``, ``"acceleration"``, ``"strain"`` or
            ``"stress"``.
        sample: Its number from 0, or from the end if it is negative.
        direction: As for a sensor.

    Returns:
        The values and their standard deviations in SI, each (nodes,). The second is None where the
        estimator gave no covariance.

    Raises:
        InputError: If the model has no mesh, or the record no such sample.

    Examples:
        >>> stress, std = skf.response_field(result, "stress", result.forces[0].peak_index)
        >>> len(stress) == len(model.body.coordinates)
        True
    """
    body = _modal(result)[0].body
    sensor = Sensor("field", quantity=quantity, direction=direction)
    require_sample(result.time, sample)
    if result not in _last_reader or _last_reader[result][0] != sensor:
        rows = body.rows(field_of(quantity), body.coordinates, sensor.direction)
        _last_reader[result] = sensor, _Reader.of(result, sensor, rows, body.coordinates)
    reader = _last_reader[result][1]
    return reader.values([sample])[0], reader.std


def virtual_sensor(result: Result, sensor: Sensor) -> ResponseHistory:
    """What one more sensor would have read.

    Args:
        result: An estimate on a modal model.
        sensor: Of any quantity, anywhere on the body.

    Returns:
        Its history in SI. The ``std`` is that at the least certain instant, and NaN where the
        estimator gave none.

    Raises:
        InputError: If the model has no mesh, or the sensor is off it.

    Examples:
        >>> skf.virtual_sensor(result, skf.StrainGauge("root", at=0.1)).values.shape
        (400,)
    """
    body = _modal(result)[0].body
    point, direction = body.place(sensor)
    reader = _Reader.of(
        result, replace(sensor, direction=direction), body.sensor_row(sensor)[None], point
    )
    values = reader.values(slice(None))
    std = np.full_like(values, np.nan if reader.std is None else reader.std[0])
    own = channel_error([sensor], values, result.time[1] - result.time[0], result.settings)
    return histories([sensor], result.time, values, np.hypot(std, own))[0]


def _modal(result: Result) -> tuple[ModalModel, ModalMotion]:
    if result.motion is None or not isinstance(result.model, ModalModel):
        raise InputError(
            "This result holds no modal motion, so it has no fields. Estimate with a modal model, "
            "or list the virtual sensors beforehand."
        )
    return result.model, result.motion


@dataclass(frozen=True, eq=False)
class _Reader:
    """Readings are ``modal @ shapes' + forces @ direct'``.

    ``direct`` holds the static share of the modes left out, or the motion of the supports.
    For axles that share is a deflection of the ``model`` for each row, read along their ``paths``.
    """

    modal: Array
    shapes: Array
    forces: Array
    direct: Array
    std: Array | None
    model: ModalModel
    paths: Sequence[Array] = ()

    @classmethod
    def of(
        cls, result: Result, sensor: Sensor, rows: Array | csr_array, points: Array
    ) -> "_Reader":
        (model, motion), loads = _modal(result), [force.load for force in result.forces]
        order, shapes = derivative_of(sensor.quantity), rows @ model.shapes
        direct = np.zeros((len(points), len(loads)))
        paths = [force.path for force in result.forces if force.path is not None]
        if order == 0 and paths:
            direct = residual_deflections(model, csr_array(rows).toarray())
        elif order == 0:
            points_only = [not force.width for force in result.forces]  # others drive no short wave
            direct = rows @ model.residual_shapes(loads) * points_only
        for j, load in enumerate(loads):
            if order == 2 and isinstance(load, BaseAcceleration):
                along = model.body.directions(points, sensor.direction)
                direct[:, j] = (along * model.body.directions(points, load.direction)).sum(axis=1)
        forces = np.reshape(
            [force.values for force in result.forces], (len(loads), len(result.time))
        )
        factor = motion.error_factor
        std = None if factor is None else np.linalg.norm(shapes @ factor[order], axis=1)
        modal = (motion.displacement, motion.velocity, motion.acceleration)[order]
        return cls(modal, shapes, forces.T, direct, std, model, paths if order == 0 else ())

    def values(self, samples: list[int] | slice) -> Array:
        modal, forces = self.modal[samples] @ self.shapes.T, self.forces[samples]
        if not self.paths:
            return modal + forces @ self.direct.T
        lines = [rows_along(self.model, path[samples]) @ self.direct for path in self.paths]
        return modal + np.einsum("kj,jki->ki", forces, lines)


def widest_factor(covariances: Array) -> Array:
    """``F`` for which ``F F'`` is that of the ``covariances`` with the largest trace."""
    covariance = max(covariances, key=np.trace)
    std = np.sqrt(np.maximum(covariance.diagonal(), 0))
    unit = np.where(std > 0, std, 1.0)
    values, vectors = np.linalg.eigh(covariance / unit / unit[:, None])
    return std[:, None] * vectors * np.sqrt(np.maximum(values, 0))
