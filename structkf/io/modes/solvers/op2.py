"""The normal modes in a Nastran OUTPUT2 file."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from structkf._values import Array, IndexArray
from structkf.diagnostics import warn
from structkf.fem.imported.labels import find_labels
from structkf.io._reading import FormatError, require_within
from structkf.io.decks.properties import nastran_properties
from structkf.io.meshes.nastran import nastran_geometry
from structkf.io.modes.shapes import FileModes
from structkf.io.modes.solvers.op2_cards import BULK_TABLES, record_cards
from structkf.io.modes.solvers.op2_stresses import ElementResults
from structkf.io.modes.solvers.op2_tables import Words, read_records

_MOTIONS = ("OUG", "BOUG", "BOPHIG")  # those with a B lie along the basic axes
_STRESSES = ("OES1", "OSTR1")
_NORMAL_MODES, _EIGENVECTOR, _STRESS, _GRID = 2, 7, 5, 1  # codes of analysis, table and point
_OTHER_ANALYSES = {
    1: "a static analysis",
    5: "a frequency response",
    6: "a transient analysis",
    8: "buckling",
    9: "a complex eigenvalue analysis",
    10: "a non-linear static analysis",
}
_HEADER = 146  # words before each record of results


@dataclass
class _Contents:
    """``vectors`` has the parts of each (subcase, mode), apart for the basic axes."""

    bulk: dict[bytes, tuple[str, Words]] = field(default_factory=dict)
    vectors: dict[bool, dict[tuple[int, int], list[Words]]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(list))
    )
    eigenvalues: dict[tuple[int, int], float] = field(default_factory=dict)
    summary: list[tuple[int, float, float]] = field(default_factory=list)
    elements: ElementResults = field(default_factory=ElementResults)
    analyses: set[int] = field(default_factory=set)
    scaled_to_one: bool = False

    def add(self, table: str, header: Words, data: Words) -> None:
        codes = header.integers
        analysis, kind, mode = codes[0] // 10, codes[1], (int(codes[3]), int(codes[4]))
        if table.startswith("LAMA"):
            columns = data.integers[::7], data.reals[2::7], data.reals[5::7]
            self.summary += zip(*(column.tolist() for column in columns), strict=True)
        elif analysis != _NORMAL_MODES:
            self.analyses.add(int(analysis))
        elif table.startswith(_MOTIONS) and kind == _EIGENVECTOR and codes[9] == 8:
            self.vectors[table.startswith("B")][mode].append(data)
            self.eigenvalues[mode] = header.reals[5]
        elif table.startswith(_STRESSES) and kind == _STRESS:
            self.elements.add(mode, codes, data)


def op2_modes(path: Path) -> FileModes:
    """The modes of the last subcase that has any, with the mesh if the file has one."""
    contents = _read(path)
    if not contents.vectors:
        raise FormatError(_why_no_modes(contents.analyses))
    basic = max(contents.vectors)
    vectors = contents.vectors[basic]
    subcase = next(reversed(vectors))[0]
    modes = [mode for mode in vectors if mode[0] == subcase]
    if len(modes) < len(vectors):
        warn("content-skipped", f"Of several subcases with modes, the last is read: {subcase}.")
    labels, shapes = _shapes([vectors.pop(mode) for mode in modes])
    eigenvalues = np.array([contents.eigenvalues[mode] for mode in modes])
    found = FileModes(
        labels=labels,
        shapes=shapes,
        frequencies=np.sign(eigenvalues) * np.sqrt(np.abs(eigenvalues)) / (2 * np.pi),
        modal_masses=_modal_masses(contents, modes, shapes).astype(complex),
        damping_ratios=np.zeros(len(modes)),
        local=not basic,
        solver="Nastran",
        tensors=partial(contents.elements.tensors, list(modes)),
    )
    try:
        cards = [card for part in contents.bulk.values() for card in record_cards(*part)]
        if not any(card[0] == "GRID" for card in cards):
            return found
        geometry = nastran_geometry(cards)
    except FormatError as error:  # the deck can stand in for it
        warn("content-skipped", f'The mesh in "{path.name}" is not used: {error}')
        return found
    return replace(found, geometry=geometry, properties=nastran_properties(cards, geometry.mesh))


def _read(path: Path) -> _Contents:
    contents, header = _Contents(), None
    with path.open("rb") as stream:
        wanted = (*BULK_TABLES, *_MOTIONS, *_STRESSES, "LAMA", "DYNAMIC")
        for table, record in read_records(stream, wanted):
            if table.startswith(BULK_TABLES):
                contents.bulk[record.data] = table, record  # once, where tables are repeated
            elif table.startswith("DYNAMIC"):
                contents.scaled_to_one |= b"MAX " in record.data or b"POIN" in record.data
            elif header is not None and header[0] == table:
                contents.add(table, header[1], record)
                header = None
            else:
                header = (table, record) if len(record) == _HEADER else None
    return contents


def _shapes(modes: list[list[Words]]) -> tuple[IndexArray, Array]:
    """The grids' numbers and their (modes, grids, 6) motion. Scalar points are left out."""

    def at_grids(parts: list[Words]) -> tuple[IndexArray, Array]:
        integers = np.concatenate([part.integers for part in parts]).reshape(-1, 8)
        reals = np.concatenate([part.reals for part in parts]).reshape(-1, 8)
        grids = integers[:, 1] == _GRID
        return integers[grids, 0] // 10, reals[grids, 2:]

    labels = np.unique(at_grids(modes[0])[0])
    if not labels.size:
        raise FormatError("its modes move no grid, but only scalar points.")
    require_within(len(modes) * len(labels) * 6, "mode shape values")
    shapes = np.empty((len(modes), len(labels), 6))
    for shape, parts in zip(shapes, modes, strict=True):
        own, values = at_grids(parts)
        if (order := find_labels(own, labels)).min() < 0:
            raise FormatError("its modes do not all list the same grids.")
        shape[:] = values[order]
    return labels, shapes


def _modal_masses(contents: _Contents, modes: list[tuple[int, int]], shapes: Array) -> Array:
    """From the table of eigenvalues. Without it they are 1, unless ``NORM`` was ``MAX`` or
    ``POINT``, which make a value of each shape exactly 1. Then they are unknown, or zero."""
    listed = {(number, value): mass for number, value, mass in contents.summary if mass > 0}
    masses = [listed.get((mode[1], contents.eigenvalues[mode])) for mode in modes]
    if None not in masses:
        return np.array(masses)
    scaled_to_one = contents.scaled_to_one or (np.abs(shapes) == 1).any(axis=(1, 2)).all()
    return np.full(len(modes), 0.0 if scaled_to_one else 1.0)


def _why_no_modes(analyses: set[int]) -> str:
    if not analyses:
        return "it holds no mode shapes. Solve SOL 103 with DISPLACEMENT(PLOT) = ALL."
    analysis = _OTHER_ANALYSES.get(min(analyses), "another kind of analysis")
    return f"it holds the results of {analysis}, and no normal modes. Solve SOL 103."
