"""From a model to one of the named filters, with the state spaces that it needs."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from structkf.channels import DisplacementSensor, Load, Sensor
from structkf.errors import InputError, StructkfWarning
from structkf.filters.registry import filter_class, make_filter
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.statespace.build import Discretization, Model, is_nonlinear, state_space
from structkf.statespace.holds import HOLDS
from structkf.statespace.motion import modal_motion
from structkf.statespace.system import StateSpace

if TYPE_CHECKING:
    from structkf.filters.base import Estimator


def build_filter(
    method: str,
    model: Model,
    sensors: Sequence[Sensor],
    loads: Sequence[Load],
    sample_rate: float,
    discretization: Discretization | None = None,
    **options: Any,
) -> "Estimator":
    """A named filter for a model and its sensors. A non-linear chain gets its non-linear form.

    Args:
        method: The filter's name, such as ``"akf"``.
        model: A modal or measured model, or a structure.
        sensors: In the order of the measurements' columns.
        loads: Those marked ``known`` are given, and the rest estimated.
        sample_rate: In Hz.
        discretization: As for ``state_space``. By default the first-order hold, or without
            accelerometers the zero-order hold.
        **options: Those of ``Estimator``, and the filter's own. For the AKF, ``dummy=True`` or a
            ``dummy_variance`` adds a dummy displacement at each accelerometer and velocity sensor.

    Returns:
        The filter, to ``run``, ``smooth`` or ``stream``.

    Raises:
        InputError: If the layout breaks a condition of the method, or an option is unknown.

    Examples:
        >>> akf = skf.build_filter("akf", model, sensors, [hammer], record.sample_rate)
        >>> akf.run(record.readings(sensors)).forces.shape
        (400, 1)
    """
    if discretization is None:
        discretization = default_discretization(sensors)
    if is_nonlinear(model):
        from structkf.statespace.nonlinear.system import NonlinearSystem

        chain = NonlinearSystem(model, sensors, loads, sample_rate, discretization)  # type: ignore[arg-type]
        return make_filter(method, chain, **options)
    accepted = filter_class(method).options()
    system = state_space(model, sensors, loads, sample_rate, discretization)
    dummy = options.get("dummy", options.get("dummy_variance") is not None)
    if "dummy" in accepted and isinstance(dummy, bool):
        options["dummy"] = _dummy_system(model, system, discretization) if dummy else None
    if "modal_system" in accepted and "modal_system" not in options:
        options["modal_system"] = _modal_system(model, system, discretization)
    return make_filter(method, system, **options)


def default_discretization(sensors: Sequence[Sensor]) -> Discretization:
    """Without accelerometers, the first-order hold's slight feedthrough is unstable to invert."""
    return "foh" if any(sensor.quantity == "acceleration" for sensor in sensors) else "zoh"


def _dummy_system(model: Model, system: StateSpace, discretization: Discretization) -> StateSpace:
    sensors = [
        DisplacementSensor(sensor.name, sensor.at, direction=sensor.direction)
        for sensor in system.sensors
        if sensor.quantity in ("acceleration", "velocity")
    ]
    if isinstance(model, MeasuredModel) or not sensors:
        raise InputError(
            "Dummy displacements need a model of the structure, not a measured one, and at least "
            "one accelerometer or velocity sensor. Leave them out."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StructkfWarning)  # the system itself has given them
        return state_space(model, sensors, system.loads, 1 / system.step, discretization)


def _modal_system(model: Model, system: StateSpace, discretization: Discretization) -> StateSpace:
    if not isinstance(model, ModalModel):
        raise InputError('MKF-UI needs a modal model. Reduce the structure, or use "gdf".')
    if not (isinstance(discretization, str) and discretization in HOLDS):
        raise InputError(f"MKF-UI takes the discretizations {', '.join(HOLDS)}.")
    motion = modal_motion(model, system.sensors, ())
    direct = np.zeros((system.output_count, model.mode_count))
    motion = replace(motion, L=np.eye(model.mode_count), direct=direct)
    return HOLDS[discretization](motion.first_order(), system.step)
