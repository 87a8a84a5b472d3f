"""Correcting a model from the record, for forces at given points: a view of ``auto``."""

from collections.abc import Sequence
from dataclasses import dataclass

from structkf._values import Array
from structkf.channels import Load, Sensor
from structkf.diagnostics import DERIVED, Diagnosed, Diagnostic
from structkf.errors import InputError
from structkf.estimation.auto import Inference
from structkf.estimation.inference.reading.learned import learned_of, pole_spreads
from structkf.estimation.locating import is_too_slow, require_modal
from structkf.estimation.priors.structure import pole_priors
from structkf.estimation.priors.tolerances import Tolerances
from structkf.estimation.result import Learned
from structkf.modal.model import ModalModel
from structkf.record import Record


@dataclass(frozen=True, eq=False)
class Correction(Diagnosed):
    """A model after the record has had its say: the same object if nothing called for a change.

    ``frequency_std`` in Hz and ``damping_std`` are the uncertainties left in each mode's frequency
    and damping ratio. ``choices`` says in plain words what was decided, and ``learned`` what the
    record taught of the structure and its sensors.
    """

    model: ModalModel
    frequency_std: Array
    damping_std: Array
    choices: tuple[str, ...] = ()
    warnings: Sequence[str] = DERIVED
    diagnostics: Sequence[Diagnostic] = DERIVED
    learned: Sequence[Learned] = ()


def correct_model(
    model: ModalModel,
    sensors: Sequence[Sensor],
    record: Record,
    loads: Sequence[Load],
    *,
    tolerances: Tolerances | None = None,
) -> Correction:
    """Fit the model to a record of some of ``loads`` acting.

    Args:
        model: The structure as drawn.
        sensors: The sensors, each of which names a channel of ``record``.
        record: The measurements.
        loads: Given or candidate loads. Those marked ``known`` are read from the record.
        tolerances: How far the structure and the sensors may be from their drawing.

    Returns:
        The model with its frequencies, shapes and damping as the record shows them. It comes back
        unchanged where the record agrees with it or cannot tell.

    Examples:
        >>> skf.correct_model(model, sensors, record, [hammer]).model.mode_count
        5
    """
    require_modal(model, "Correcting a model")
    if not sensors or not loads:
        raise InputError("Correcting a model needs at least one sensor and one load.")
    if is_too_slow(model, record):
        return _kept(model, tolerances, "the record holds too few of its cycles")
    found = Inference.of(model, sensors, record, loads, tolerances=tolerances, search=False)
    if {"poor-fit", "force-misplaced"} & {item.code for item in found.diagnostics}:
        return _kept(model, tolerances, "no fit of it explains the record well", found.diagnostics)
    corrected, (frequency, damping) = found.posterior.model[0], pole_spreads(found.posterior)
    return Correction(
        corrected,
        frequency * corrected.frequencies,
        damping * corrected.damping_ratios,
        found.choices,
        diagnostics=tuple(found.diagnostics),
        learned=tuple(learned_of(found.posterior)),
    )


def _kept(
    model: ModalModel,
    tolerances: Tolerances | None,
    reason: str,
    diagnostics: Sequence[Diagnostic] = (),
) -> Correction:
    """The model as it stands, with the doubt of one that no record has checked."""
    frequency, damping = pole_priors(tolerances or Tolerances())
    choices = (f"The model was kept, as {reason}.",)
    return Correction(
        model,
        frequency * model.frequencies,
        damping * model.damping_ratios,
        choices,
        diagnostics=tuple(diagnostics),
    )
