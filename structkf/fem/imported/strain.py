"""Strain and stress on an imported model: the solver's own, or else from the nodes' motion."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from structkf._values import Array, Mask
from structkf.errors import InputError
from structkf.fem.imported.dofs import DofMap, along_rows
from structkf.fem.imported.interpolation import NodalSpace
from structkf.fem.imported.surface import unit

# A direction lies in a surface if it leaves it by less than this sine, of about 12 degrees.
IN_SURFACE = 0.2
_ON_AXIS = 1e-4  # of the mesh's extent: the rounding of coordinates given to four digits


@dataclass(frozen=True, eq=False)
class Fibres:
    """Where strain is asked for: at (n, 3) ``positions`` on the mesh, whose default direction of
    motion is ``across``. The gauges themselves were put ``offsets`` away."""

    positions: Array
    across: Array
    offsets: Array

    def __getitem__(self, chosen: Mask) -> "Fibres":
        return Fibres(self.positions[chosen], self.across[chosen], self.offsets[chosen])


@dataclass(frozen=True, eq=False)
class StrainRows:
    """Rows over the columns of ``dofs``. ``thickness``, ``elasticity`` and ``tensors`` are as a
    ``NodalBody`` has them, and the tensors' coordinates are the columns that end at ``end``."""

    space: NodalSpace
    dofs: DofMap
    thickness: float | Array | None
    elasticity: tuple[float, float] | None
    tensors: Mapping[str, Array]
    end: int

    def rows(self, field: str, fibres: Fibres, along: Array) -> csr_array:
        """The normal strain or stress along (n, 3) unit vectors."""
        if field == "stress" and field not in self.tensors:
            self._constants()
        if not self.space.blocks:
            raise InputError("Strain needs a mesh with cells.")
        turned = along
        if self.space.blocks[-1].shape.dimension < 3:
            turned = self.space.slopes(fibres.positions, along)[1]
            if not turned.any():
                raise InputError("The direction of strain must lie in the surface, not across it.")
        derive, d = (self._strain, along) if field == "strain" else (self._stress, turned)
        if field not in self.tensors:
            return derive(fibres, d)
        values = self._listed(field, fibres, turned)
        lacking = np.isnan(values).any(axis=1) | self._lower(fibres)
        values[lacking] = 0
        count, width = values.shape
        columns = np.tile(np.arange(self.end - width, self.end), count)
        shape = count, self.dofs.translations[0].shape[1]
        rows = csr_array((values.ravel(), columns, width * np.arange(count + 1)), shape)
        if not lacking.any():
            return rows
        derived = derive(fibres[lacking], d[lacking])
        return rows + csr_array(diags_array(lacking.astype(float)))[:, lacking] @ derived

    def on_axis(self, fibres: Fibres) -> bool:
        """Whether a gauge on a beam is left on its axis, where it reads no bending."""
        on_beam = self.space.dimensions(fibres.positions) == 1
        return self._by_node and bool((on_beam & ~self._beside(fibres)).any())

    @property
    def _by_node(self) -> bool:
        return isinstance(self.thickness, np.ndarray)

    def _listed(self, field: str, fibres: Fibres, along: Array) -> Array:
        """``d' T d`` of the solver's tensors, (n, coordinates). NaN where it gave none."""
        weights = self.space.values(fibres.positions)
        weights.eliminate_zeros()
        used = np.unique(weights.indices)
        weights, (x, y, z) = weights[:, used], along.T
        terms = enumerate((x * x, y * y, z * z, 2 * x * y, 2 * y * z, 2 * z * x))
        T = self.tensors[field]
        return np.sum([c[:, None] * (weights @ T[used, k]) for k, c in terms if c.any()], axis=0)

    def _constants(self) -> tuple[float, float]:
        if self.elasticity is None:
            raise InputError(
                "The model has no stress shapes here and no material, so it gives strain but no "
                "stress. Give material, or have the solver write stress."
            )
        return self.elasticity

    def _strain(self, fibres: Fibres, along: Array) -> csr_array:
        """``d . du/ds``. A fibre at ``r`` from a shell or beam moves by ``u + rotation x r``."""
        slopes, along = self.space.slopes(fibres.positions, along)
        rows = along_rows(along, slopes, self.dofs.translations)
        if (arms := self._arms(fibres)).any():
            rows += along_rows(np.cross(arms, along), slopes, self.dofs.rotations)
        return rows

    def _arms(self, fibres: Fibres) -> Array:
        dimensions = self.space.dimensions(fibres.positions)
        beside = (dimensions == 1) & self._beside(fibres)
        bends = (dimensions < 3) & (np.abs(fibres.across) @ self.dofs.moving_axes > 1e-6)
        if (bends | beside).any() and not self.dofs.turns:
            raise InputError(
                "Strain on a shell or beam needs rotational DOFs, and the model's thickness. From "
                "CalculiX, read a .frd file that was written without OUTPUT=2D."
            )
        if (bends & ~beside).any() and self.thickness is None:
            raise InputError(
                "Strain on a shell or beam needs the model's thickness. On a beam, it is enough to "
                "give the gauge's own point, off the axis."
            )
        # A thickness at each node is that of the shells, and says nothing of a beam among them.
        bends &= (dimensions == 2) | (not self._by_node)
        heights = bends * np.where(self._lower(fibres), -0.5, 0.5) * self._thickness(fibres)
        return np.where(beside[:, None], fibres.offsets, heights[:, None] * fibres.across)

    def _thickness(self, fibres: Fibres) -> Array:
        if isinstance(self.thickness, np.ndarray):
            return self.space.values(fibres.positions) @ self.thickness
        return np.full(len(fibres.positions), self.thickness or 0.0)

    def _lower(self, fibres: Fibres) -> Mask:
        """The gauges that were put on a shell's lower face, to a quarter of its thickness."""
        if not fibres.offsets.any():
            return np.zeros(len(fibres.offsets), dtype=bool)
        height, t = (fibres.offsets * fibres.across).sum(axis=1), self._thickness(fibres)
        return (np.abs(height + t / 2) < t / 4) & (self.space.dimensions(fibres.positions) == 2)

    def _beside(self, fibres: Fibres) -> Mask:
        least = np.maximum(self._thickness(fibres) / 4, _ON_AXIS * self.space.extent)
        return np.linalg.norm(fibres.offsets, axis=1) > least

    def _stress(self, fibres: Fibres, along: Array) -> csr_array:
        """Hooke's law, from the strains along ``d``, the normal ``n``, and ``t`` across both.

        A beam's stress is uniaxial, and that in a shell or a solid's free surface is plane. That
        does without the strain along ``n``, which one layer of cells gives badly.
        """
        (E, nu), dimensions = self._constants(), self.space.dimensions(fibres.positions)
        n = self.space.normals(fibres.positions) if self.space.surface.blocks else fibres.across
        tangential = np.abs((n * along).sum(axis=1)) < IN_SURFACE
        moving = sum(np.diff(rows.indptr) for rows in self.dofs.translations) > 0
        free = abs(self.space.values(fibres.positions)) @ moving > 1e-6
        plane = (dimensions == 2) | (tangential & free & self.space.exposed(fibres.positions))
        t = unit(np.cross(np.where(plane[:, None], n, np.eye(3)[np.abs(along).argmin(1)]), along))
        laws = np.zeros((len(along), 3))
        if (within := (dimensions == 3) & ~plane).any():
            if nu == 0.5:
                raise InputError("Strain does not give the stress within an incompressible solid.")
            laws[within] = E / ((1 + nu) * (1 - 2 * nu)) * np.array([1 - nu, nu, nu])
        laws[plane] = E / (1 - nu**2) * np.array([1, nu, 0])
        laws[dimensions == 1] = E, 0, 0
        first, *others = (
            diags_array(law) @ self._strain(fibres, d)
            for law, d in zip(laws.T, (along, t, np.cross(along, t)), strict=True)
            if law.any()
        )
        return csr_array(sum(others, first))
