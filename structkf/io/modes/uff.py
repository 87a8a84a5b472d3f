"""Mode shapes in datasets 55 and 2414 of a universal file."""

from dataclasses import dataclass, replace

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray
from structkf.diagnostics import warn
from structkf.fem.imported.labels import find_labels
from structkf.io._reading import FormatError, numbers, require_within, whole
from structkf.io.meshes.uff import has_nodes, uff_geometry, units_for
from structkf.io.modes.shapes import FileModes
from structkf.io.uff.datasets import Dataset
from structkf.io.unit_systems import SI, UnitSystem

_NORMAL, _FIRST_ORDER, _SECOND_ORDER = 2, 3, 7  # types of analysis
_MOTIONS = (8, 11, 12, 1, 0)  # displacement, velocity, acceleration, general, unknown


@dataclass(frozen=True, eq=False)
class _Mode:
    kind: tuple[int, int]  # its rank among _MOTIONS, and its dataset's number
    frequency: float
    damping_ratio: float
    mass: complex
    labels: IndexArray
    values: Array | ComplexArray
    conjugate: bool
    units: UnitSystem | None


def uff_modes(datasets: list[Dataset]) -> FileModes | None:
    """The modes, if there are any. Dataset 55 is along the nodes' own axes, and 2414 global."""
    modes = [
        mode for dataset in datasets if dataset.kind in (55, 2414) and (mode := _mode(dataset))
    ]
    if not modes:
        return None
    best = min(mode.kind for mode in modes)
    modes = [mode for mode in modes if mode.kind == best]
    upper = {mode.frequency for mode in modes if not mode.conjugate}
    modes = [mode for mode in modes if not (mode.conjugate and mode.frequency in upper)]
    systems = {mode.units for mode in modes}
    if len({system or SI for system in systems}) > 1:
        raise FormatError("its modes are in several systems of units. Export them in one.")
    labels = np.unique(np.concatenate([mode.labels for mode in modes]))
    width = max(mode.values.shape[1] for mode in modes)
    require_within(len(modes) * len(labels) * width, "mode shape values")
    kind = np.result_type(*{mode.values.dtype for mode in modes})
    shapes = np.zeros((len(modes), len(labels), width), kind)
    for shape, mode in zip(shapes, modes, strict=True):
        shape[find_labels(labels, mode.labels), : mode.values.shape[1]] = mode.values
    if any(len(mode.labels) < len(labels) for mode in modes):
        warn(
            "file-incomplete",
            "Some modes list fewer nodes than others. The nodes left out are taken to be still.",
        )
    units = modes[-1].units or units_for(best[1:], datasets)
    geometry = uff_geometry(datasets) if has_nodes(datasets) else None
    if geometry and units and geometry.length is None:  # its nodes stand before the units
        geometry = replace(geometry, length=SI.length)
    return FileModes(
        labels=labels,
        shapes=shapes,
        frequencies=np.array([mode.frequency for mode in modes]),
        modal_masses=np.array([mode.mass for mode in modes], dtype=complex),
        damping_ratios=np.array([mode.damping_ratio for mode in modes]),
        geometry=geometry,
        units=units,
        local=best[1] == 55,
    )


def _mode(dataset: Dataset) -> _Mode | None:
    number, text = dataset.kind, dataset.text
    titles = 5 if number == 55 else 8
    *head, types, rest = text.split("\n", titles + 1)
    _, analysis, character, result, data, count = (int(field) for field in types.split())
    at_nodes = number == 55 or int(head[2]) == 1
    is_mode = abs(analysis) in (_NORMAL, _FIRST_ORDER, _SECOND_ORDER)
    if not (at_nodes and is_mode and character in (1, 2, 3) and result in _MOTIONS):
        return None
    if character == 1:
        if result != _MOTIONS[0]:
            return None
        raise FormatError("its mode shapes are scalars, with no direction. Export them as vectors.")
    values = numbers(rest)
    if number == 55:
        integers, reals = whole(values[:2], "the counts of dataset 55")
        start = 2 + integers + reals
        header = np.pad(values[2 + integers : start], (0, 6))
        normal, poles = header[:4], header[:4]
    else:
        *_, first, second, rest = rest.split("\n", 4)
        header, values, start = numbers(f"{first} {second}"), numbers(rest), 0
        normal, poles = header[[1, 3, 4, 5]], header[6:10]

    is_complex = data in (5, 6)
    count = 3 * (character - 1) if is_complex and count == 6 * (character - 1) else count
    width = 1 + count * (1 + is_complex)
    if count not in (3, 6) or len(values) <= start or (len(values) - start) % width:
        raise FormatError(f"a mode in dataset {number} lacks some of its 3 or 6 values a node.")
    table = values[start:].reshape(-1, width)
    shape = table[:, 1::2] + 1j * table[:, 2::2] if is_complex else table[:, 1:]
    pole, mass = complex(*poles[:2]), complex(*poles[2:])
    if analysis == _NORMAL:
        frequency, mass, viscous, hysteretic = normal
        ratio, conjugate = viscous + hysteretic / 2, False
    else:
        if not pole.imag:
            warn("content-skipped", "A mode that does not oscillate is left out.")
            return None
        frequency, ratio, conjugate = abs(pole) / (2 * np.pi), -pole.real / abs(pole), pole.imag < 0
        if abs(analysis) == _FIRST_ORDER:
            mass /= 2j * pole.imag  # modal A is 2 i w m for a real mode of damped frequency w
    labels = whole(table[:, 0], "node numbers")
    return _Mode(
        (_MOTIONS.index(result), number),
        frequency,
        ratio,
        mass,
        labels,
        shape,
        conjugate,
        dataset.units,
    )
