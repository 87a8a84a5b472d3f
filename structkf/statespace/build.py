"""From any linear model to its state space."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

from structkf._values import positive
from structkf.channels import Load, Sensor, require_distinct_names
from structkf.diagnostics import warn
from structkf.errors import InputError, suggest
from structkf.fem.structure import Structure
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.modal.reduction import warn_if_linearised
from structkf.statespace.alpha import GeneralizedAlpha
from structkf.statespace.holds import HOLDS
from structkf.statespace.measured import measured_state_space
from structkf.statespace.motion import modal_motion, physical_motion
from structkf.statespace.system import StateSpace

Model: TypeAlias = ModalModel | MeasuredModel | Structure
Discretization: TypeAlias = str | GeneralizedAlpha

_INTEGRATORS = {
    "generalized-alpha": GeneralizedAlpha.with_spectral_radius(),
    "newmark": GeneralizedAlpha.newmark(),
    "hht": GeneralizedAlpha.hht(),
}
DISCRETIZATIONS = (*HOLDS, *_INTEGRATORS)


def state_space(
    model: Model,
    sensors: Sequence[Sensor],
    loads: Sequence[Load],
    sample_rate: float,
    discretization: Discretization = "foh",
) -> StateSpace:
    """The discrete system from ``loads`` to ``sensors``.

    Args:
        model: A modal model gives the state ``(w q, dq/dt)`` mode by mode, and a structure its
            physical DOFs. A non-linear chain gives its small motion about rest, with a warning.
        sensors: The outputs.
        loads: The inputs.
        sample_rate: In Hz.
        discretization: ``"foh"``, ``"zoh"``, ``"euler"``, ``"generalized-alpha"``, ``"newmark"``,
            ``"hht"`` or a ``GeneralizedAlpha``. A measured model is discrete already, and ignores
            it.

    Returns:
        The system, in SI.

    Raises:
        InputError: If a channel is off the structure, or the scheme is unstable at this rate.

    Examples:
        >>> skf.state_space(model, sensors, [hammer], 2000).A.shape
        (10, 10)
    """
    step = 1 / positive(sample_rate, "The sample rate")
    require_distinct_names([*sensors, *loads])
    if not isinstance(model, Model):
        raise InputError(
            f"A state space needs a model or a structure, not a {type(model).__name__}."
        )
    if not isinstance(discretization, GeneralizedAlpha) and discretization not in DISCRETIZATIONS:
        raise InputError(
            f'There is no discretization "{discretization}". '
            + suggest(str(discretization), DISCRETIZATIONS)
        )
    if isinstance(model, MeasuredModel):
        system = measured_state_space(model, sensors, loads, step)
        return replace(system, sensors=sensors, loads=loads)
    if isinstance(model, ModalModel):
        _warn_above_nyquist(model, sample_rate)
        motion = modal_motion(model, sensors, loads)
    else:
        warn_if_linearised(model, "A state space describes")
        motion = physical_motion(model, sensors, loads)
    if isinstance(discretization, GeneralizedAlpha):
        system = discretization.discretise(motion, step)
    elif discretization in _INTEGRATORS:
        system = _INTEGRATORS[discretization].discretise(motion, step)
    else:
        system = HOLDS[discretization](motion.first_order(), step)
    return replace(system, sensors=sensors, loads=loads)


def is_nonlinear(model: Model) -> bool:
    """Whether the model is a chain with non-linear springs, which no state space describes."""
    return not getattr(model, "linear", True)


def largest_step(cutoff_frequency: float, tolerance: float = 0.01) -> float:
    """The time step that resolves a force up to ``cutoff_frequency`` Hz to within ``tolerance``.

    ``(w h)^2 <= 12 tolerance``, from Appendix A of Aucejo, De Smet and Deu 2019.

    Args:
        cutoff_frequency: The force's highest frequency, in Hz.
        tolerance: The error allowed, as a share.

    Returns:
        The step ``h``, in seconds.

    Examples:
        >>> round(skf.largest_step(500), 5)
        0.00011
    """
    w = 2 * math.pi * positive(cutoff_frequency, "The cut-off frequency")
    return math.sqrt(12 * positive(tolerance, "The tolerance")) / w


def _warn_above_nyquist(model: ModalModel, sample_rate: float) -> None:
    if count := int((model.frequencies > sample_rate / 2).sum()):
        warn(
            "modes-above-nyquist",
            f"{count} of the {model.mode_count} modes lie above the Nyquist frequency of "
            f"{sample_rate / 2:g} Hz, where the record cannot tell them from lower ones. Keep "
            "fewer modes, or sample faster.",
            stacklevel=3,
        )
