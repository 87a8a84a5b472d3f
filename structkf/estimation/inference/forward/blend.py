"""Listed pressure patches that rise and fall together, each with its own share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from structkf._values import Array
from structkf.channels import Pressure
from structkf.estimation.inference.forward.places import Form, Place, Surface
from structkf.estimation.priors.footprints import unevenness

ALL_PATCHES = Pressure("(all patches)")
"""The load that a blend stands for. Its history is the mean pressure."""


@dataclass(frozen=True, eq=False)
class Blend(Form):
    """The pressure on the ``patches`` is the history times ``1 + root @ values``."""

    patches: Sequence[Place]
    root: Array

    @classmethod
    def of(cls, surface: Surface, listed: Sequence[Place]) -> list[Place]:
        """The place of all the pressures among the ``listed``, if there are several."""
        patches = [place for place in listed if isinstance(place.load, Pressure)]
        if len(patches) < 2 or surface.skin.simplices is None:
            return []
        forces = np.array([surface.skin.nodal_forces(place.load) for place in patches])  # type: ignore[arg-type]
        areas = forces.sum(axis=1)
        centres = forces @ surface.skin.body.coordinates / areas[:, None]
        form = cls(np.zeros(len(patches)), patches, unevenness(centres, areas, surface.extent))
        return [form.placed(surface, Place(patches[0].shape, load=ALL_PATCHES), None)]

    @property
    def shares(self) -> Array:
        """Each patch's pressure over the mean."""
        return 1 + self.root @ self.values

    def like(self, other: Self) -> Self:
        """With the values of ``other``, on this system's patches."""
        return replace(self, values=other.values)

    def placed(self, surface: Surface, place: Place, point: Array | None) -> Place:
        """It has no point."""
        shapes, past = (
            np.array([getattr(p, name) for p in self.patches]) for name in ("shape", "direct")
        )
        changes = {"shape": self.shares @ shapes, "direct": self.shares @ past}
        return replace(place, form=self, form_slopes=self.root.T @ shapes, **changes)
