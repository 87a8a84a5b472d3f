"""The points at which a sensor may go, and those at which hits are expected."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from structkf._values import Array, IndexArray, Mask, frozen, positive
from structkf.channels import Sensor
from structkf.errors import InputError, suggest
from structkf.fem.imported.dofs import group_nodes
from structkf.fem.structure import Body
from structkf.modal.model import ModalModel
from structkf.placement.node_sample import NodeSample, reachable_nodes, surface_points

Region: TypeAlias = Mapping[str, Any] | Callable[[Array], ArrayLike]
"""``{"box": lows + highs}``, ``{"center": point, "radius": r}``, ``{"group": name}``, or a
function that marks (n, d) points."""


def allowed_points(
    body: Body, candidates: ArrayLike | str | None, keep_out: Sequence[Region] | Region
) -> tuple[Array, Array]:
    """The candidates outside all regions, and those inside any. By default, the surface."""
    points = _candidates(body, candidates)
    regions = keep_out if isinstance(keep_out, list | tuple) else [keep_out]
    inside = np.zeros((len(regions), len(points)), dtype=bool)
    for k, region in enumerate(regions):
        inside[k] = _contains(body, region, points, f"Keep-out region {k + 1}")
    out = inside.any(axis=0)
    if out.all():
        freed = (inside & (inside.sum(axis=0) == 1)).sum(axis=1)
        way = f"Dropping region {freed.argmax() + 1} would free {freed.max()}"
        if not freed.any():
            way = "Each lies in two or more, so drop or shrink several"
        span = " x ".join(f"{x:.4g}" for x in np.ptp(body.coordinates, axis=0))
        raise InputError(
            f"All {len(points)} candidate points lie in keep-out regions. {way}. The {body.noun} "
            f"spans {span}; are the regions in the same units?"
        )
    return points[~out], points[out]


def sample_for(model: ModalModel, hit_area: Sequence[Region] | Region) -> NodeSample:
    """The model's sample, with hits in these regions, or without any all over."""
    regions = hit_area if isinstance(hit_area, list | tuple) else [hit_area]
    if not regions:
        return NodeSample(model)
    points = NodeSample(model).points
    parts = [_contains(model.body, r, points, f"Hit area {k + 1}") for k, r in enumerate(regions)]
    if not np.any(parts):
        raise InputError(f"The hit area holds no point of the {model.body.noun}. Is it in metres?")
    return NodeSample(model, np.any(parts, axis=0))


def _candidates(body: Body, candidates: ArrayLike | str | None) -> Array:
    if candidates is None:
        return surface_points(body)
    if isinstance(candidates, str):
        nodes = reachable_nodes(body)
        return nodes[_contains(body, {"group": candidates}, nodes, "")]
    points = frozen(candidates, "The candidates")
    if not points.size or points.ndim not in (1, 2):
        raise InputError("The candidates must be a list of points, or the name of a mesh group.")
    points = points.reshape(len(points), -1)
    if points.shape[1] != body.coordinates.shape[1]:
        # Another form of place that the body takes, such as node numbers or points in space.
        sensors = (Sensor(f"candidate {k + 1}", at) for k, at in enumerate(points.tolist()))
        return np.unique(np.vstack([body.place(sensor)[0] for sensor in sensors]), axis=0)
    worst = np.linalg.norm(points - body.nearest(points), axis=1).argmax()
    body.place(Sensor(f"candidate {worst + 1}", points[worst].tolist()))
    return np.unique(points, axis=0)


def _contains(body: Body, region: Any, points: Array, title: str) -> Mask:
    """Borders belong to the region, whichever way round-off has put their nodes."""
    size, slack = points.shape[1], 1e-9 * body.mesh.extent
    if callable(region):
        marked = np.asarray(region(points))
        if marked.shape != (len(points),):
            raise InputError(
                f"{title} must give one truth value for each of the (n, {size}) points."
            )
        return marked.astype(bool)
    keys = set(region) if isinstance(region, Mapping) else None
    if keys == {"box"}:
        corners = _numbers(region["box"], 2 * size, f"The box of {title.lower()}").reshape(2, size)
        low, high = corners.min(axis=0) - slack, corners.max(axis=0) + slack
        return ((low <= points) & (points <= high)).all(axis=1)
    if keys == {"center", "radius"}:
        center = _numbers(region["center"], size, f"The center of {title.lower()}")
        radius = positive(region["radius"], f"The radius of {title.lower()}")
        return np.linalg.norm(points - center, axis=1) <= radius + slack
    if keys == {"group"}:
        nodes = _group_nodes(body, region["group"])
        return np.isin(KDTree(body.coordinates).query(points)[1], nodes)
    raise InputError(
        f"{title} must be {{box = [lowest corner..., highest corner...]}}, "
        f'{{center = [...], radius = r}} or {{group = "name"}}, not {region!r}.'
    )


def _numbers(values: Any, count: int, name: str) -> Array:
    numbers = frozen(values, name).ravel()
    if len(numbers) != count:
        raise InputError(f"{name} needs {count} numbers, not {len(numbers)}.")
    return numbers


def _group_nodes(body: Body, name: Any) -> IndexArray:
    mesh, name = body.mesh, str(name)
    nodes = np.flatnonzero(group_nodes(mesh, name))
    if not len(nodes):
        others = sorted({*mesh.node_groups, *mesh.cell_groups} - {name})
        raise InputError(f'The mesh has no nodes in a group "{name}". {suggest(name, others)}')
    return nodes
