"""Linear elastic materials in plane stress."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

import numpy as np

from structkf._values import Array, frozen, positive, settle
from structkf.diagnostics import warn
from structkf.errors import InputError


@dataclass(frozen=True)
class Material:
    """An isotropic material.

    Args:
        youngs_modulus: In Pa.
        poisson_ratio: Above -1, and at most 0.5.
        density: In kg/m^3.
    """

    youngs_modulus: float
    poisson_ratio: float
    density: float

    def __post_init__(self) -> None:
        ratio = float(frozen(self.poisson_ratio, "Poisson's ratio", 0))
        if not -1 < ratio <= 0.5:
            raise InputError(f"Poisson's ratio must lie between -1 and 0.5, but it is {ratio:g}.")
        settle(
            self,
            youngs_modulus=positive(self.youngs_modulus, "Young's modulus"),
            poisson_ratio=ratio,
            density=positive(self.density, "The density"),
        )
        # Rubber carries sound at 30 m/s, and diamond at 18 km/s.
        if not 20 < math.sqrt(self.youngs_modulus / self.density) < 20_000:
            warn(
                "material-implausible",
                f"No solid has a Young's modulus of {self.youngs_modulus:g} Pa with a density of "
                f"{self.density:g} kg/m^3. Check their units: steel has 210e9 and 7850.",
                stacklevel=3,
            )

    @property
    def compliance(self) -> Array:
        """From the stresses ``(xx, yy, xy)`` to the strains ``(xx, yy, 2 xy)``."""
        nu = self.poisson_ratio
        return np.array([[1, -nu, 0], [-nu, 1, 0], [0, 0, 2 * (1 + nu)]]) / self.youngs_modulus


@dataclass(frozen=True)
class OrthotropicMaterial:
    """A material with a grain, such as wood or a fibre composite.

    Args:
        modulus_along: Young's modulus along the grain, in Pa.
        modulus_across: Young's modulus across the grain, in Pa.
        shear_modulus: In the plane, in Pa.
        poisson_ratio: The contraction across the grain for a stretch along it.
        density: In kg/m^3.
        angle_degrees: The grain's turn from the structure's x axis towards its y axis.
    """

    _: KW_ONLY
    modulus_along: float
    modulus_across: float
    shear_modulus: float
    poisson_ratio: float
    density: float
    angle_degrees: float = 0.0

    def __post_init__(self) -> None:
        settle(
            self,
            modulus_along=positive(self.modulus_along, "The modulus along the grain"),
            modulus_across=positive(self.modulus_across, "The modulus across the grain"),
            shear_modulus=positive(self.shear_modulus, "The shear modulus"),
            poisson_ratio=float(frozen(self.poisson_ratio, "Poisson's ratio", 0)),
            density=positive(self.density, "The density"),
            angle_degrees=float(frozen(self.angle_degrees, "The grain's angle", 0)),
        )
        limit = math.sqrt(self.modulus_along / self.modulus_across)
        if abs(self.poisson_ratio) >= limit:
            raise InputError(
                f"With these moduli Poisson's ratio must be smaller in size than {limit:.3g}, but "
                f"it is {self.poisson_ratio:g}. Are the two moduli swapped?"
            )

    @property
    def compliance(self) -> Array:
        """From the stresses ``(xx, yy, xy)`` to the strains ``(xx, yy, 2 xy)``."""
        S = np.diag(1 / np.array([self.modulus_along, self.modulus_across, self.shear_modulus]))
        S[0, 1] = S[1, 0] = -self.poisson_ratio / self.modulus_along
        angle = math.radians(self.angle_degrees)
        c, s = math.cos(angle), math.sin(angle)
        T = np.array(
            [[c * c, s * s, 2 * c * s], [s * s, c * c, -2 * c * s], [-c * s, c * s, c * c - s * s]]
        )
        return T.T @ S @ T


AnyMaterial: TypeAlias = Material | OrthotropicMaterial

STEEL = Material(210e9, 0.3, 7850.0)
ALUMINIUM = Material(70e9, 0.3, 2700.0)


def require_material(material: object, name: str) -> AnyMaterial:
    """``material``, checked to be one."""
    if not isinstance(material, Material | OrthotropicMaterial):
        raise InputError(
            f"{name} must be a Material such as STEEL or Material(youngs_modulus, poisson_ratio, "
            f"density), not {material!r}."
        )
    return material
