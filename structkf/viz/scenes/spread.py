"""The field of the loads that are spread, and the size of the detail that it resolves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array
from structkf.estimation.force_field import field_unit, footprints, spread_part
from structkf.estimation.result import ForceHistory, Result
from structkf.viz.geometry.rulers import Ruler, scale_mark
from structkf.viz.geometry.stage import Stage
from structkf.viz.scenes.scene import Scale
from structkf.viz.text.wording import amount

_NAMES = {"Pa": "Pressure", "N/m": "Line load"}
_IMPULSES = {"Pa": "Pa s", "N/m": "N s/m"}


@dataclass(frozen=True, eq=False)
class SpreadField:
    """``densities`` (loads, nodes) is the field of one unit of each of the ``forces``."""

    forces: Sequence[ForceHistory]
    densities: csr_array
    unit: str

    @classmethod
    def of(cls, result: Result) -> "SpreadField | None":
        """None where no footprint or pressure acts."""
        if (spread := spread_part(result)) is None:
            return None
        densities = [density for _, density, _ in footprints(spread)]
        return cls(spread.forces, csr_array(np.array(densities)), field_unit(spread))

    def at(self, sample: int) -> Array:
        """At the nodes, as ``force_field`` gives it."""
        return np.array([force.values[sample] for force in self.forces]) @ self.densities

    def overall(self, show: str) -> Array:
        """Each node's ``"impulse"`` or ``"rms"``, or else its largest value at any load's peak."""
        if show == "impulse":
            return np.array([force.impulse for force in self.forces]) @ self.densities
        if show == "rms":
            values = np.array([force.values for force in self.forces])
            products = values @ values.T / values.shape[1]
            return np.sqrt(self.densities.multiply(products @ self.densities).sum(axis=0).clip(0))
        peak = np.zeros(self.densities.shape[1])
        for field in map(self.at, sorted({force.peak_index for force in self.forces})):
            peak = np.where(np.abs(field) > np.abs(peak), field, peak)
        return peak

    def scale(self, show: str) -> Scale:
        """The colour bar. That of an instant serves the whole record."""
        limit = float(np.abs(self.overall(show)).max())
        if show == "impulse":
            return Scale("Impulse", _IMPULSES[self.unit], limit)
        return Scale(_NAMES[self.unit], self.unit, limit, signed=show != "rms")

    def marks(self, stage: Stage, reach: Array) -> list[Ruler]:
        """A bar as long as the finest detail that is resolved, clear of the arrows' ``reach``."""
        if not (sizes := [force.footprint.resolution for force in self.forces if force.footprint]):
            return []
        name = f"resolved detail: {amount(max(sizes), 'm', 2)}"
        rulers = [r.at(np.linspace(r.ends[0], r.ends[1], 20)) + 4 * r.outward for r in stage.rulers]
        drawn = np.vstack([stage.skin.points, *reach, *rulers])
        return [scale_mark(name, max(sizes), drawn, stage.view, stage.size)]

    @property
    def note(self) -> str:
        """What limits the detail of listed pressures."""
        listed = any(force.footprint is None for force in self.forces)
        return "a listed pressure is uniform on its patch" * listed
