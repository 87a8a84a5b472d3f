"""What a solver's modes should satisfy, and what is said or mended where they do not."""

import numpy as np

from structkf._values import Array, IndexArray, Mask
from structkf.diagnostics import warn
from structkf.errors import InputError
from structkf.fem.imported.cells import cell_shape
from structkf.fem.imported.labels import find_labels, node_labels
from structkf.fem.imported.nearest_point import GAUSS_POINTS, cell_blocks
from structkf.fem.mesh import Mesh

# Round-off gives a rigid-body mode a frequency of either sign, below this share of the first
# elastic one. Above a tenth of a hertz it may be that of a real suspension, and is kept.
_ROUND_OFF, _SLOWEST = 1e-3, 0.1
# A free body's centre stays at rest in its elastic modes. The mean of the nodes does to this share
# of their rms motion, where in the first mode of a cantilever it moves by 0.78.
_AT_REST = 0.4
_DENSITIES = (10.0, 1e5)  # kg/m^3: below a foam's, and above any metal's with its fittings
# The mean square at a brick's nodes over that at its Gauss points. Pure torsion gives 2.4.
_HOURGLASS = 4.0
_REFERENCE_VOLUMES = {"tetra": 1 / 6, "wedge": 1 / 2, "hexah": 1.0}


def with_rigid_modes_at_zero(frequencies: Array) -> Array:
    """Zero in place of round-off."""
    rigid, negative = _below_gap(frequencies), frequencies < 0
    if (unstable := (frequencies < -_ROUND_OFF * frequencies.max()) & ~rigid).any():
        raise InputError(
            f"Mode {unstable.argmax() + 1} has a negative eigenvalue, so the model is unstable. "
            "Is it preloaded past buckling?"
        )
    return np.where(negative | (rigid & (frequencies < _SLOWEST)), 0.0, frequencies)


def _below_gap(frequencies: Array) -> Mask:
    """Those of the lowest six modes that are far below the next."""
    sizes = np.sort(np.abs(frequencies))[:7]
    gaps = np.flatnonzero(sizes[:-1] < _ROUND_OFF * sizes[1:])
    return np.abs(frequencies) <= (sizes[gaps[-1]] if gaps.size else 0)


def warn_of_missing_rigid_modes(frequencies: Array, shapes: Array) -> None:
    """``shapes`` is (modes, nodes, 3 or 6) at all nodes of the model."""
    slow, moved = _below_gap(frequencies), shapes[:, :, :3]
    if (rigid := slow.sum()) >= 6 or not moved.any(axis=0).all():
        return
    sizes = np.sqrt(np.einsum("mnk,mnk->m", moved, moved) / moved.shape[1])
    if (np.linalg.norm(moved.mean(axis=1), axis=1) < _AT_REST * sizes)[~slow].all():
        warn(
            "rigid-modes-missing",
            f"No node of the model is held, yet it has {rigid} rigid-body modes, and not 6. If it "
            "is free, forces will be wrong: solve again with no lower limit of frequency.",
        )


def warn_of_implausible_mass(mesh: Mesh, shape: Array, labels: IndexArray) -> None:
    """A unit modal mass is ``density x integral of |shape|^2``, which tests a solid's units.

    ``shape`` is one mode in SI at the nodes ``labels``, (nodes, 3).
    """
    blocks = cell_blocks(mesh.points, mesh.cells)
    if not blocks or blocks[-1].shape.dimension < 3:
        return
    squares, integral = np.square(shape[find_labels(labels, node_labels(mesh))]).sum(axis=1), 0.0
    for block in blocks:
        volumes = np.abs(np.linalg.det(block.tangents(*block.centres())))
        integral += _REFERENCE_VOLUMES[block.kind[:5]] * volumes @ squares[block.nodes].mean(axis=1)
    if integral and not _DENSITIES[0] < (density := 1 / integral) < _DENSITIES[1]:
        warn(
            "material-implausible",
            f"In these units the model is {mesh.extent:.3g} m across, with a density of about "
            f"{density:.2g} kg/m^3. Are the units right? If not, every force is wrong in size.",
        )


def warn_of_hourglassing(mesh: Mesh, shapes: Array, labels: IndexArray) -> None:
    """A single row of bricks with reduced integration has motions with neither mass nor strain.
    They vanish at the Gauss points, and the solver adds them to its modes in any amount."""
    if (cells := mesh.cells.get("hexahedron20")) is None:
        return
    nodes = find_labels(labels, node_labels(mesh))[cells]
    N = cell_shape("hexahedron20").values(GAUSS_POINTS)
    for k, shape in enumerate(shapes):
        motion = shape[nodes, :3]
        if np.square(motion).mean() > _HOURGLASS * np.square(N @ motion).mean():
            warn(
                "mesh-too-coarse",
                f"Mode {k + 1} is swamped by hourglass motion, so its values at sensors are wrong. "
                "Use two S8R or C3D20R elements across a strip, or S8 or C3D20.",
            )
            return
