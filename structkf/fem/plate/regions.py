"""Thickness and material, cell by cell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from structkf._values import Array, IndexArray, frozen
from structkf.errors import InputError
from structkf.fem.material import AnyMaterial
from structkf.fem.plate.planar import PlanarMesh

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class CellProperties:
    """Each cell's thickness, density and (3, 3) plane-stress elasticity."""

    thickness: Array
    density: Array
    elasticity: Array

    @classmethod
    def of(
        cls,
        planar: PlanarMesh,
        thickness: float | Mapping[str, float],
        material: AnyMaterial | Mapping[str, AnyMaterial],
    ) -> "CellProperties":
        """From single values or tables by mesh group. Where groups overlap, the later counts."""
        thicknesses, which_thickness = _spread(planar, thickness, "thickness")
        materials, which = _spread(planar, material, "material")
        return cls(
            frozen(np.array(thicknesses)[which_thickness], "The thickness"),
            np.array([m.density for m in materials])[which],
            np.linalg.inv([m.compliance for m in materials])[which],
        )

    @property
    def rigidity(self) -> Array:
        """``D = Q t^3 / 12``."""
        return self.elasticity * (self.thickness**3 / 12)[:, None, None]

    @property
    def area_density(self) -> Array:
        """``rho t``."""
        return self.density * self.thickness

    @property
    def largest_wavenumbers(self) -> Array:
        """Those of bending waves at 1 Hz, in each cell's softest direction."""
        return self._wavenumbers.max(axis=1)

    @property
    def mean_wavenumbers(self) -> Array:
        """Their root mean square over the directions."""
        return np.sqrt((self._wavenumbers**2).mean(axis=1))

    @cached_property
    def _wavenumbers(self) -> Array:
        angles = np.linspace(0, np.pi, 12, endpoint=False)
        c, s = np.cos(angles), np.sin(angles)
        curvatures = np.array([c * c, s * s, 2 * c * s])
        D = (curvatures * (self.rigidity @ curvatures)).sum(axis=1)
        return (4 * np.pi**2 * self.area_density[:, None] / D) ** 0.25


def checked_by_region(
    given: Any, check: Callable[[Any, str], Value], name: str
) -> Value | dict[str, Value]:
    """A value, or a table of values by mesh group, after ``check`` has passed each."""
    if isinstance(given, Mapping):
        return {group: check(value, f'{name} in "{group}"') for group, value in given.items()}
    return check(given, name)


def _spread(planar: PlanarMesh, given: Any, name: str) -> tuple[list[Any], IndexArray]:
    """The distinct values, and which of them each cell has."""
    table = given if isinstance(given, Mapping) else {"default": given}
    rest = "default" in table and not (table is given and "default" in planar.mesh.cell_groups)
    which = np.full(planar.mesh.cell_count, list(table).index("default") if rest else -1)
    for i, group in enumerate(table):
        if not (rest and group == "default"):
            which[planar.region(group)] = i
    if (which < 0).any():
        raise InputError(
            f"{(which < 0).sum()} of the plate's {len(which)} cells have no {name}. Name their "
            'group too, or add the entry "default".'
        )
    return list(table.values()), which
