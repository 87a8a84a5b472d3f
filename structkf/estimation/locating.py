"""Finding where forces acted, anywhere on a structure: a view of ``auto``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from structkf.channels import Direction, Force, Load, Sensor
from structkf.diagnostics import DERIVED, Diagnosed, Diagnostic
from structkf.errors import InputError
from structkf.estimation.auto import Inference
from structkf.estimation.inference.reading.explanation import length
from structkf.estimation.priors.tolerances import Tolerances, in_force
from structkf.estimation.result import ForceHistory, Location
from structkf.modal.model import ModalModel
from structkf.record import Record

_LEAST_CYCLES = 2.0  # of the highest mode: with fewer, the record cannot tell the modes apart


@dataclass(frozen=True, eq=False, kw_only=True)
class Located(Diagnosed):
    """Where forces acted: ``locations`` and the ``forces`` at their points, strongest first.

    Both are empty when nothing stands out from the noise. ``model`` has any correction, and
    ``choices`` says in plain words what was decided.
    """

    locations: tuple[Location, ...] = ()
    forces: tuple[Force, ...] = ()
    model: ModalModel
    choices: tuple[str, ...] = ()
    warnings: Sequence[str] = DERIVED
    diagnostics: Sequence[Diagnostic] = DERIVED


def locate(
    model: ModalModel,
    sensors: Sequence[Sensor],
    record: Record,
    *,
    known: Sequence[Load] = (),
    direction: Direction | None = None,
    correct: bool = True,
    max_forces: int = 8,
    tolerances: Tolerances | None = None,
) -> Located:
    """Search the whole structure for the point forces that made the record.

    Args:
        model: The structure as drawn.
        sensors: The sensors, each of which names a channel of ``record``.
        record: The measurements.
        known: Measured loads, which are read from the record.
        direction: That of the forces; by default the way the structure bends.
        correct: Whether the structure and the sensors may differ from their drawing.
        max_forces: How many places are reported, strongest first.
        tolerances: By how much they may differ.

    Returns:
        The places that ``estimate`` would give, and the model as the record shows it.

    Examples:
        >>> print(f"{skf.locate(model, sensors, record).locations[0].point[0]:.2f} m")
        0.30 m
    """
    require_modal(model, "Locating a force")
    require_cycles(model, record)
    found = Inference.of(
        model,
        sensors,
        record,
        [replace(load, known=True) for load in known],
        tolerances=in_force(tolerances, correct=correct),
        direction=direction,
        max_forces=max_forces,
    )
    forces = found.forces()
    return Located(
        locations=tuple(force.location for force in forces if force.location),
        forces=tuple(force.load for force in forces if isinstance(force.load, Force)),
        model=found.posterior.model[0],
        choices=found.choices,
        diagnostics=(*found.diagnostics, *(_spread(force) for force in forces if force.width)),
    )


def _spread(force: ForceHistory) -> Diagnostic:
    return Diagnostic.of(
        "load-spread",
        f'"{force.name}" is spread over a width of {length(force.width)}, so a point force at its '
        'centre comes out too small. The method "auto" gives its total force and its field.',
    )


def require_modal(model: object, job: str) -> None:
    """Refuse anything but a modal model."""
    if not isinstance(model, ModalModel):
        raise InputError(
            f"{job} needs mode shapes, which a {type(model).__name__} lacks. Pass a modal_model, "
            "or list the forces to choose among."
        )


def is_too_slow(model: ModalModel, record: Record) -> bool:
    """Whether the model's modes hardly swing within the record."""
    return bool(model.frequencies.max() * record.samples * record.step < _LEAST_CYCLES)


def require_cycles(model: ModalModel, record: Record) -> None:
    """Refuse to search with such a model."""
    if is_too_slow(model, record):
        raise InputError(
            f"The model's highest mode, at {model.frequencies.max():.3g} Hz, makes under two "
            "cycles in the record, too few to locate a force. Check the model's units and "
            "the sample rate, or keep more modes."
        )
