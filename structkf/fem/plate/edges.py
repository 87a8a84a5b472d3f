"""A plate's supported edges, and the DOFs that they leave free."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array, IndexArray, Mask
from structkf.diagnostics import warn
from structkf.errors import InputError
from structkf.fem.assembly import scatter
from structkf.fem.plate.planar import PlanarMesh
from structkf.fem.supports import Condition, ElasticSupport, holds, require_condition

# A supported edge that turns by less than this at a node is a curve there, not a corner.
CORNER_ANGLE = np.radians(70)


def resolved_edges(
    planar: PlanarMesh, edges: Condition | Mapping[Any, Condition]
) -> tuple[PlanarMesh, Condition | dict[str, Condition]]:
    """The checked ``edges`` of a plate. Each predicate becomes a node group of the mesh."""
    if not isinstance(edges, Mapping):
        return planar, require_condition(edges)
    table = {}
    for key, condition in edges.items():
        name = str(key)
        if callable(key):
            name = f"picked nodes {len(planar.mesh.node_groups) + 1}"
            planar = planar.with_groups({name: _picked(key, planar.points)})
        if not len(planar.group(name)[0]):
            raise InputError(f'The group "{name}" holds no node of the plate.')
        if isinstance(condition, ElasticSupport) and not planar.is_line(*planar.group(name)):
            raise InputError(
                f'An elastic support acts along a line, but the group "{name}" holds lone nodes or '
                "whole cells. Name a line of nodes, or use springs at points."
            )
        table[name] = require_condition(condition)
    return planar, table


def edge_groups(
    planar: PlanarMesh, edges: Condition | Mapping[str, Condition]
) -> list[tuple[IndexArray, IndexArray, Condition]]:
    """The nodes, the sides and the condition of each entry of ``edges``."""
    if not isinstance(edges, Mapping):
        return [(*planar.rim, edges)]
    return [(*planar.group(name), condition) for name, condition in edges.items()]


def _picked(predicate: Callable[[Array, Array], Any], points: Array) -> IndexArray:
    form = "A function in edges takes the arrays x and y, and returns one boolean for each node"
    try:
        mask = np.asarray(predicate(*points.T.copy()))
    except (TypeError, ValueError) as error:
        raise InputError(f"{form}, but this one failed: {error}") from error
    if mask.dtype != bool or mask.shape != (len(points),):
        raise InputError(f"{form}, as in lambda x, y: np.isclose(x, 0).")
    if not mask.any():
        raise InputError("A function in edges picks no node. Compare coordinates with np.isclose.")
    return np.flatnonzero(mask)


def plate_freedom(
    planar: PlanarMesh, edges: Condition | Mapping[str, Condition], *, warn: bool = True
) -> csr_array:
    """The (all DOFs, free DOFs) matrix that meets each group's condition.

    A pinned edge holds the slope along itself. Where straight sides stand for a curve, holding
    the slope along both sides of a node would clamp the plate (Babuska's paradox). So only the
    slope along their mean is held, unless they form a corner.
    """
    nodes = len(planar.points)
    free = np.ones(3 * nodes + len(planar.sides), dtype=bool)
    along, across = np.zeros((2, len(planar.sides)), dtype=bool)
    clamped = np.zeros(nodes, dtype=bool)
    for members, sides, condition in edge_groups(planar, edges):
        deflection, slope = holds(condition)
        free[3 * members] &= not deflection
        clamped[members] |= deflection and slope
        along[sides] |= deflection
        across[sides] |= slope
    free[3 * nodes :] = ~across

    ends = np.vstack([planar.sides[along], planar.sides[across]])
    held = np.vstack([planar.tangents[along], planar.normals[across]])
    lengths = np.concatenate([planar.lengths[along], planar.lengths[across]])
    spread, corner, axes = _directions(nodes, ends, held, lengths)
    if warn:
        _warn_of_blunt_corners(planar, spread, along & ~across, corner)
    # Saved mode shapes count along these axes, so their signs cannot be left to the library.
    axes *= np.where(np.array([np.pi, 1]) @ axes < 0, -1, 1)[:, None]
    free[1 : 3 * nodes : 3] = ~(clamped | corner)
    free[2 : 3 * nodes : 3] = ~clamped & (spread[:, 1] == 0)

    slopes = np.arange(3 * nodes).reshape(-1, 3)[:, 1:]
    others = np.setdiff1d(np.arange(len(free)), slopes)
    shape = (len(free), len(free))
    T = scatter(axes, slopes[:, :, None], slopes[:, None, :], shape)
    return (T + scatter(np.ones(len(others)), others, others, shape))[:, np.flatnonzero(free)]


def curve_tangents(planar: PlanarMesh, sides: IndexArray) -> Array:
    """At both ends of each side, its tangent projected on the curve that the sides stand for."""
    ends, tangents = planar.sides[sides], planar.tangents[sides]
    _, corner, axes = _directions(len(planar.points), ends, tangents, planar.lengths[sides])
    mean, own = axes[ends, :, 1], tangents[:, None]
    return np.where(corner[ends, None], own, mean * (mean * own).sum(axis=2, keepdims=True))


def _directions(
    nodes: int, ends: IndexArray, vectors: Array, lengths: Array
) -> tuple[Array, Mask, Array]:
    """How the ``vectors`` of the sides at each node spread, whether so widely that they form a
    corner, and axes as columns, of which the last is their mean."""
    spread = np.linalg.eigvalsh(_dyads(nodes, ends, vectors)).astype(float)
    corner = spread[:, 0] > np.tan(CORNER_ANGLE / 2) ** 2 * spread[:, 1]
    # These weights give the tangent of the circle through a node and its two neighbours.
    axes = np.linalg.eigh(_dyads(nodes, ends, vectors / np.sqrt(lengths)[:, None]))[1]
    return spread, corner, axes.astype(float)


def is_blunt_corner(turn: Array, beside: Array) -> Mask:
    """A node that turns far more than those ``beside`` it is a real corner, not a curve."""
    return (turn > np.radians(20)) & (turn > 4 * beside)


def _warn_of_blunt_corners(planar: PlanarMesh, spread: Array, pinned: Mask, corner: Mask) -> None:
    """Such corners are held as if they were curves."""
    turn = 2 * np.arctan2(*np.sqrt(spread.clip(0)).T)
    ends, beside = planar.sides[pinned], np.zeros(len(turn))
    np.maximum.at(beside, ends, turn[ends[:, ::-1]])
    on_edge = np.bincount(ends.ravel(), minlength=len(turn)) == 2
    blunt = np.flatnonzero(on_edge & ~corner & is_blunt_corner(turn, beside))
    if len(blunt):
        x, y = planar.points[blunt[0]]
        warn(
            "blunt-corner",
            f"The pinned edge has {len(blunt)} blunt corner(s), as at ({x:.4g}, {y:.4g}) m. They "
            "converge slowly, so frequencies may be a few per cent low. Refine the mesh there.",
            stacklevel=4,
        )


def _dyads(nodes: int, ends: IndexArray, vectors: Array) -> Array:
    """Each node's sum of ``v v'`` over the sides that end there."""
    total = np.zeros((nodes, 2, 2))
    np.add.at(total, ends, (vectors[:, :, None] * vectors[:, None, :])[:, None])
    return total
