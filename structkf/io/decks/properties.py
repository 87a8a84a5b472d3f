"""A model's elastic constants and the thickness of its shells, which strain and stress need."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.fem.imported.cells import family
from structkf.fem.imported.labels import find_labels, node_labels
from structkf.fem.material import Material
from structkf.fem.mesh import Mesh
from structkf.io._reading import real
from structkf.io.meshes.abaqus import keyword_blocks
from structkf.io.meshes.cards import Card
from structkf.io.unit_systems import UnitSystem

_ANISOTROPIC = ("MAT2", "MAT3", "MAT8", "MAT9", "MAT11", "MATORT")
_GENERATED = 10**8  # Nastran numbers the materials that it makes of a laminate from here


@dataclass(frozen=True, eq=False)
class Properties:
    """In the file's units. ``elasticity`` is Young's modulus and Poisson's ratio, if the whole
    model is of one isotropic material. ``thickness`` is by kind of cell, and NaN where unknown."""

    elasticity: tuple[float, float] | None = None
    thickness: Mapping[str, Array] = field(default_factory=dict)

    def for_body(
        self, whole: Mesh, kept: Mesh, system: UnitSystem, material: Any, thickness: float | None
    ) -> dict[str, Any]:
        """The keywords of a body on the ``kept`` part of the mesh, in SI. A ``material`` or a
        ``thickness`` that is given wins."""
        elasticity = elasticity_of(material)
        if material is None and self.elasticity:
            elasticity = self.elasticity[0] * system.mass / system.length, self.elasticity[1]
        if thickness is not None or (nodal := self._at_nodes(whole)) is None:
            return {"elasticity": elasticity, "thickness": thickness}
        index = find_labels(node_labels(whole), node_labels(kept))
        return {"elasticity": elasticity, "thickness": system.length * nodal[index]}

    def _at_nodes(self, mesh: Mesh) -> Array | None:
        """The mean of the shells at each node, and zero where there are none."""
        if not self.thickness or not all((t > 0).all() for t in self.thickness.values()):
            return None
        total, count = np.zeros((2, len(mesh.points)))
        for kind, values in self.thickness.items():
            np.add.at(total, mesh.cells[kind], values[:, None])
            np.add.at(count, mesh.cells[kind], 1)
        return total / np.maximum(count, 1)


def elasticity_of(material: Any) -> tuple[float, float] | None:
    """Young's modulus and Poisson's ratio of the material that a user gave."""
    if not isinstance(material, Material | None):
        raise InputError(f"material must be an isotropic Material, not {material!r}.")
    return None if material is None else (material.youngs_modulus, material.poisson_ratio)


def only_material(found: Iterable[tuple[float, float] | None]) -> tuple[float, float] | None:
    """The constants that all materials share. None stands for one that is not isotropic."""
    distinct = set(found)
    only = distinct.pop() if len(distinct) == 1 else None
    return only if only and only[0] > 0 and -1 < only[1] < 0.5 else None


def nastran_properties(cards: Iterable[Card], mesh: Mesh) -> Properties:
    """From ``MAT1``, ``PSHELL`` and ``PCOMP``."""
    materials, sheets = list[tuple[float, float] | None](), dict[str, float]()
    for card in cards:
        if card[0] == "MAT1":
            materials.append(_mat1(*(_number(card.text(i)) for i in (2, 3, 4))))
        elif card[0] in _ANISOTROPIC and not _number(card.text(1)) >= _GENERATED:
            materials.append(None)
        elif card[0] == "PSHELL":
            sheets[f"property {card[1]}"] = _number(card.text(3))
        elif card[0] == "PCOMP":
            sheets[f"property {card[1]}"] = _laminate(card)
    return Properties(only_material(materials), _by_cell(sheets, mesh))


def abaqus_properties(path: Path, mesh: Mesh) -> Properties:
    """From ``*ELASTIC`` and ``*SHELL SECTION``."""
    materials, sheets = list[tuple[float, float] | None](), dict[str, float]()
    for keyword, options, data in keyword_blocks(path):
        if keyword not in ("ELASTIC", "HYPERELASTIC", "SHELLSECTION"):
            continue
        rows = [[*line.split(","), ""] for line in data.split("\n") if line.strip()] or [["", ""]]
        if keyword != "SHELLSECTION":
            isotropic = keyword == "ELASTIC" and options.get("TYPE", "ISO").upper()[:3] == "ISO"
            constants = _number(rows[0][0]), _number(rows[0][1].strip() or "0")
            materials.append(constants if isotropic else None)
        elif "NODALTHICKNESS" not in options:
            plies = rows if "COMPOSITE" in options else rows[:1]
            thickness = sum(_number(ply[0]) for ply in plies) * (1 + ("SYMMETRIC" in options))
            name = options.get("ELSET", "").upper()
            # Parts may give one name to sets of different thickness, and their groups are merged.
            sheets[name] = thickness if sheets.get(name, thickness) == thickness else np.nan
    named = {name: sheets[name.upper()] for name in mesh.cell_groups if name.upper() in sheets}
    return Properties(only_material(materials), _by_cell(named, mesh))


def _number(text: str) -> float:
    """NaN for a blank or a parameter's name, which only leave the property unknown."""
    try:
        return real(text)
    except InputError:
        return np.nan


def _mat1(E: float, G: float, nu: float) -> tuple[float, float]:
    """Any two of the three give the other."""
    if np.isnan(nu):
        return E, E / (2 * G) - 1 if G > 0 else 0.0
    return 2 * G * (1 + nu) if np.isnan(E) else E, nu


def _laminate(card: Card) -> float:
    """A ply with no thickness has that of the one before it."""
    total, thickness = 0.0, np.nan
    for start in range(9, len(card), 4):
        if any(card[start : start + 4]):
            thickness = _number(card[start + 1]) if card.text(start + 1) else thickness
            total += thickness
    return total * (1 + (card.text(8) == "SYM"))


def _by_cell(groups: Mapping[str, float], mesh: Mesh) -> dict[str, Array]:
    shells = [kind for kind in mesh.cells if family(kind) in ("triangle", "quad")]
    thickness = {kind: np.full(len(mesh.cells[kind]), np.nan) for kind in shells}
    for name, value in groups.items():
        for kind, cells in mesh.cell_groups.get(name, {}).items():
            if kind in thickness:
                thickness[kind][cells] = value
    return thickness
