"""The estimated motion of the whole mesh, as a time series that ParaView opens."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np

from structkf._atomic import FilePath, atomic_folder, safe_file_name
from structkf._values import Array, IndexArray
from structkf.channels import Force, Load
from structkf.errors import InputError
from structkf.fem.imported.cells import corner_cells
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.structure import Body
from structkf.io.tables import signals
from structkf.modal.model import ModalModel

if TYPE_CHECKING:
    from structkf.estimation.result import Result

_QUANTITIES = ("displacement", "velocity", "acceleration")
_NOT_IN_MESHIO = ("wedge15", "pyramid13")


def write_paraview(result: "Result", path: FilePath, *, frames: int = 200) -> None:
    """Write a ``.pvd`` index, and beside it a folder with a ``.vtu`` file for each frame.

    Each has the displacement, velocity and acceleration relative to the supports, each point force
    at its nearest node, and the probability of each force that was located. Where loads are spread
    it has their field, with its standard deviation. A record of more than ``frames`` samples keeps
    that many, closest together after the first force's peak.
    """
    import meshio

    if not isinstance(model := result.model, ModalModel) or result.motion is None:
        raise InputError(
            "This result has no motion of a mesh for ParaView to show. That takes a modal model, "
            "and an estimator that keeps its states."
        )
    mesh, path = model.body.mesh, Path(path)
    cells = [
        corner_cells(kind, nodes) if kind in _NOT_IN_MESHIO else (kind, nodes)
        for kind, nodes in mesh.cells.items()
    ] or [("vertex", np.arange(len(mesh.points))[:, None])]
    samples = _samples(result, frames)
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    folder = f"{safe_file_name(path.stem)}_frames"
    with atomic_folder(path.parent) as stage:
        (stage / folder).mkdir()
        for i, (sample, data) in enumerate(
            zip(samples, _fields(result, model, samples), strict=True)
        ):
            name, time = f"{folder}/{i:04}.vtu", repr(float(result.time[sample]))
            meshio.vtu.write(stage / name, meshio.Mesh(mesh.points, cells, point_data=data))
            ElementTree.SubElement(collection, "DataSet", timestep=time, part="0", file=name)
        ElementTree.indent(root)
        ElementTree.ElementTree(root).write(stage / path.name, "utf-8", xml_declaration=True)


def _samples(result: "Result", frames: int) -> IndexArray:
    """Half the frames follow the peak sample by sample, or no wave would be seen to travel."""
    count = len(result.time)
    if count <= frames:
        return np.arange(count)
    peaks = [history.peak_index for _, history in signals(result)[: frames // 10]]
    near = np.add.outer(peaks[:1], np.arange(frames // 2) - frames // 10).clip(0, count - 1)
    chosen = np.union1d(near, peaks)
    return np.union1d(chosen, np.linspace(0, count - 1, frames - len(chosen)).round()).astype(int)


def _unit_loads(model: ModalModel, loads: Sequence[Load]) -> tuple[Array, Array]:
    """What each load adds to the displacement past the modes, and its arrow: (nodes, 3, loads)."""
    body = model.body
    static = _vectors(body, model.residual_shapes(loads))
    arrows = np.zeros_like(static)
    for j, load in enumerate(loads):
        if isinstance(load, Force):
            point, direction = body.place(load)
            node = np.linalg.norm(body.mesh.points - body.positions(point), axis=1).argmin()
            arrows[node, :, j] = body.directions(point, direction)[0]
    return static, arrows


def _fields(result: "Result", model: ModalModel, samples: IndexArray) -> Iterator[dict[str, Array]]:
    from structkf.estimation.force_field import force_field, spread_part

    shapes, moving = _vectors(model.body, model.shapes), any(f.axle for f in result.forces)
    static, arrows = _unit_loads(model, [force.load for force in result.forces])
    # By number, since meshio would write a name into the XML unescaped.
    chances = {
        f"probability_{j}": force.location.probability
        for j, force in enumerate(result.forces, start=1)
        if force.location is not None
    }
    spread = spread_part(result)
    for sample in samples:
        if moving:
            static, arrows = _unit_loads(model, [f.load_at(sample) for f in result.forces])
        u = np.array([force.values[sample] for force in result.forces])
        data = {name: shapes @ getattr(result.motion, name)[sample] for name in _QUANTITIES}
        data["displacement"] += static @ u
        if spread is not None:
            data["force_field"], data["force_field_std"] = force_field(spread, sample)
        yield {
            name: v.astype(np.float32)
            for name, v in (data | {"force": arrows @ u} | chances).items()
        }


def _vectors(body: Body, values: Array) -> Array:
    """(dofs, k) values as (nodes, 3, k) vectors in space."""
    if isinstance(body, NodalBody):
        return body.translations(values)
    along = body.rows("displacement", body.coordinates) @ values
    return body.directions(body.coordinates)[:, :, None] * along[:, None]
