"""The functions of a universal file, and what each of their axes measures in which unit."""

from dataclasses import dataclass
from pathlib import Path

from structkf.channels import SI_UNITS
from structkf.errors import InputError
from structkf.io.records.labels import bare_unit
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, require_values
from structkf.io.uff.datasets import first_units, read_datasets
from structkf.io.uff.functions import Axis, Function, Point, read_function
from structkf.io.unit_systems import SI, UnitSystem
from structkf.units import factor_for

_GENERAL = 1
# The format's code: the quantity, and its powers of length and force along an axis and about one.
_TYPES = {
    2: ("stress", (-2, 1), (-1, 1)),
    3: ("strain", (0, 0), (0, 0)),
    6: ("", (1, 1), (1, 1)),
    8: ("displacement", (1, 0), (0, 0)),
    9: ("force", (0, 1), (1, 1)),
    11: ("velocity", (1, 0), (0, 0)),
    12: ("acceleration", (1, 0), (0, 0)),
    13: ("force", (0, 1), (1, 1)),
    15: ("pressure", (-2, 1), (-1, 1)),
    16: ("", (-1, 1), (1, 1)),
}
_ROTATIONS = {"displacement": "rad", "velocity": "rad/s", "acceleration": "rad/s^2"}


@dataclass(frozen=True)
class Measure:
    """The file's values times ``factor`` are in ``unit``, which ``source`` states."""

    quantity: str
    unit: str
    factor: float
    source: str


def read_functions(path: Path, options: ReadOptions, notes: Notes) -> list[Function]:
    """All functions of the file, or those that ``dataset`` numbers."""
    require_values(path.stat().st_size // 4)
    datasets = read_datasets(path, options.encoding)
    functions = [
        read_function(dataset, number)
        for number, dataset in enumerate(datasets)
        if dataset.kind == 58 and (not options.chosen or number in options.chosen)
    ]
    for absent in set(options.chosen) - {function.number for function in functions}:
        raise InputError(f"It has no function as dataset {absent!r}. Datasets are numbered from 0.")
    early = [f for f in functions if f.units is None and not f.ordinate.unit]
    if early and first_units(datasets) not in (None, SI):
        notes.warn(
            "unit-assumed",
            f"Dataset {early[0].number} stands before the file's units, and was taken as SI.",
        )
    return functions


def measure(axis: Axis, point: Point, units: UnitSystem | None, notes: Notes) -> Measure:
    """The label counts where there is one. Otherwise the file's system of units does."""
    quantity, *powers = _TYPES.get(axis.data_type, ("", (0, 0), (0, 0)))
    quantity = "moment" if quantity == "force" and point.is_rotation else quantity
    is_stated = axis.data_type == _GENERAL or (not point.direction and any(axis.exponents))
    length, force = axis.exponents if is_stated else powers[point.is_rotation]
    system = units or SI
    factor = system.length ** (length + force) * system.mass**force
    if label := bare_unit(axis.unit):
        stated = factor_for(label, quantity) if quantity else None
        if abs(factor - 1) > 1e-9 and abs((stated or factor) / factor - 1) > 1e-4:
            notes.warn(
                "unit-conflict",
                f'The label "{label}" was used, though the file has another unit system.',
            )
        return Measure(quantity, label, 1.0, "its label")
    unit = _ROTATIONS.get(quantity) if point.is_rotation else None
    if quantity or length or force:
        source = "the dataset of units" if units else "its data type, with no dataset of units"
        return Measure(
            quantity, unit or SI_UNITS.get(quantity, "") * bool(quantity), factor, source
        )
    if system != SI:
        notes.warn(
            "unit-assumed",
            "A function has neither data type nor unit, so the file's system of units could not "
            "be applied, and it was taken as SI.",
        )
    return Measure("", "", 1.0, "")
