"""The data from which the page draws the structure at any instant.

The field is a sum over the loads and motion one over a few shapes, so neither's history is stored.
"""

import base64
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from structkf._values import Array
from structkf.estimation.result import Result
from structkf.modal.model import ModalModel
from structkf.viz.geometry.stage import Stage
from structkf.viz.scenes.doubt import credible_regions, point_locations
from structkf.viz.scenes.forces import Loading, distributed, place_guides, when
from structkf.viz.scenes.motion import SWING, ringing
from structkf.viz.scenes.spread import SpreadField
from structkf.viz.style import CONE, REGION, SERIES, SIGNED
from structkf.viz.text.wording import amount, number, scaled, short
from structkf.viz.thinning import acting, frame_samples, leading, telling_sample

_FRAMES, _SHAPES, _TRIANGLES, _LOADS = 600, 12, 24_000, 40
_FAINTEST = 1e-3  # of the colour bar, which has 256 shades


def player_data(result: Result, stage: Stage) -> dict[str, Any]:
    """Plain values for ``player.js``, in units of the stage's size and along its view's axes."""
    contour, region = credible_regions(stage, point_locations(acting(result.forces)))
    stage, field = stage.simplified(_TRIANGLES), SpreadField.of(result)
    skin, forces = stage.skin, acting(result.forces, 0.01)[:_LOADS]
    loading, stretch = Loading.of(stage, forces), ringing(result)
    peak, index = telling_sample(forces), "<u2" if len(skin.points) <= 2**16 else "<u4"
    samples = frame_samples(result, peak, stretch, _FRAMES)
    centre, tree = (skin.points.min(axis=0) + skin.points.max(axis=0)) / 2, KDTree(skin.points)

    def seen(vectors: Array) -> Array:
        return vectors @ stage.view.T / stage.size

    def located(points: Array) -> list[Any]:
        return seen(points - centre).round(5).tolist()

    def marks(points: Array) -> list[dict[str, Any]]:
        riders = zip(located(points), tree.query(points)[1], strict=True)
        return [{"point": point, "vertex": int(vertex)} for point, vertex in riders]

    loads, charted = [], dict(zip(leading(forces, 0.1), SERIES, strict=False))
    for j, force in enumerate(forces):
        points, vectors, sides = loading.anchors[j]
        factor, unit = scaled(loading.limits[j], force.load.si_unit)
        arrows = zip(marks(points), seen(vectors).round(4).tolist(), sides[:, 0], strict=True)
        loads.append(
            {
                "name": short(force.name),
                "unit": unit,
                "limit": loading.limits[j] * factor,
                "colour": charted.get(force),
                "shares": _packed(force.values[samples] / loading.limits[j], "<f4"),
                "small": distributed(force.load),
                "remark": loading.remark(j),
                "cone": seen(loading.cone(j)).round(4).tolist(),
                "arrows": [{**at, "vector": v, "side": float(side)} for at, v, side in arrows],
            }
        )
        if force.path is not None:  # an axle's arrow has a place in each frame
            path = stage.lifted(stage.positions(np.nan_to_num(force.path[samples])[:, None]))
            loads[-1]["path"] = marks(path)
    sensors = [sensor for sensor in result.sensors if len(stage.place(sensor)[0])]
    places = stage.lifted(np.vstack([stage.place(sensor)[0] for sensor in result.sensors]))
    notes = [stage.caption, field.note if field else ""]
    notes += ["blue: the 95 % region"] * bool(len(contour) or region)
    notes += ["orange: the 95 % cone"] * any(force.cone is not None for force in forces)
    return {
        "points": _packed(seen(skin.points - centre), "<f4"),
        "triangles": _packed(skin.triangles, index),
        "edges": _packed(skin.edges, index),
        "grid": _packed(skin.grid, index),
        "light": stage.light.tolist(),
        "fixed": _packed(skin.fixed, "u1"),
        "upward": (stage.view @ stage.upward).tolist(),
        "colours": _packed(SIGNED(np.arange(256), bytes=True)[:, :3], "u1"),
        "field": _field(field, stage, samples, index) if field else None,
        "region": {
            "border": [marks(ends) for ends in contour],
            "dots": [at for dots in region for at in marks(dots.points)],
        },
        "inks": {"region": REGION, "cone": CONE},
        "times": [when(result, k) for k in samples],
        "peak": int(np.abs(np.array(samples) - peak).argmin()),
        "loads": loads,
        "sensors": [
            {**at, "name": short(sensor.name)}
            for at, sensor in zip(marks(places), sensors, strict=True)
        ],
        "rulers": [
            {
                "name": ruler.name,
                "segments": located(ruler.segments),
                "numbers": [[located(tip), text] for tip, text in ruler.numbers],
                "outward": seen(ruler.outward).tolist(),
            }
            for ruler in (*stage.rulers, *(field.marks(stage, loading.reach) if field else ()))
        ],
        "guides": located(place_guides(stage, forces)),
        "caption": "  ·  ".join(filter(None, notes)),
        "motion": _motion(result, stage, samples),
    }


def _field(field: SpreadField, stage: Stage, samples: list[int], index: str) -> dict[str, Any]:
    """Each load's shares of its peak, and its field at that peak in shares of the colour bar."""
    scale, parts = field.scale("force"), []
    for j, force in enumerate(field.forces):
        nodal = field.densities[[j]].toarray()[0]
        weights = stage.skin.weights @ nodal * force.peak / (scale.limit or 1.0)
        vertices = np.flatnonzero(np.abs(weights) > _FAINTEST)
        parts.append(
            {
                "shares": _packed(force.values[samples] / force.peak, "<f4"),
                "vertices": _packed(vertices, index),
                "weights": _packed(weights[vertices], "<f4"),
            }
        )
    return {"name": scale.name, "limit": amount(scale.limit, scale.unit), "parts": parts}


def _motion(result: Result, stage: Stage, samples: list[int]) -> dict[str, Any] | None:
    """The leading terms of the singular value decomposition of the modal displacements."""
    if result.motion is None or not isinstance(result.model, ModalModel):
        return None
    q = result.motion.displacement[samples]
    basis = np.linalg.svd(q, full_matrices=False)[2][:_SHAPES]
    shapes = np.array([stage.displacements(result.model.shapes @ row) for row in basis])
    sizes = np.linalg.norm(shapes, axis=2).max(axis=1)
    shapes, amounts = shapes / np.where(sizes > 0, sizes, 1)[:, None, None], q @ basis.T * sizes
    some = shapes[:, :: shapes.shape[1] // 600 + 1]
    fields = np.tensordot(amounts, some, 1)
    if not (largest := np.linalg.norm(fields, axis=2).max()):
        return None
    upright = np.abs(fields @ stage.upward).max() > 0.7 * largest
    return {
        "shapes": _packed(np.rint(127 * shapes @ stage.view.T), "i1"),
        "amounts": _packed(amounts / largest / 127, "<f4"),
        "swing": SWING,
        "limit": amount(largest, "m") if upright else None,
        "gain": number(SWING * stage.size / largest, 2) if stage.spatial else None,
    }


def _packed(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()
