"""VTK's formats and the others that meshio reads."""

import contextlib
import io
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from structkf._values import IndexArray
from structkf.diagnostics import warn
from structkf.fem.mesh import Mesh
from structkf.io._reading import FormatError, require_within, whole
from structkf.io.meshes.builder import Geometry
from structkf.io.meshes.vtk import is_beyond_meshio, read_with_vtk

MESHIO_MODULES = {
    ".vtu": "vtu",
    ".vtk": "vtk",
    ".xdmf": "xdmf",
    ".med": "med",
    ".stl": "stl",
    ".obj": "obj",
}
_VOXEL = 11
# Nodes in the middle of faces come last, and the cell is whole without them.
_WITHOUT_CENTRES = {"wedge18": ("wedge15", 15), "pyramid14": ("pyramid13", 13)}
_NODE_NUMBERS = ("globalnodeid", "globalnodeids", "nodeid", "nodeids", "nodelabel", "ansysnodenum")
_REGIONS = ("gmshphysical", "material", "materialid", "materialids", "region", "regionid", "part",
            "partid", "pid", "propertyid", "group", "cellentityids")  # fmt: skip


def read_with_meshio(path: Path) -> Any:
    """meshio's mesh, with what it would print as a warning instead."""
    import meshio

    # meshio parses these two kinds of cell, and then fails for want of their dimension.
    getattr(meshio._mesh, "topological_dimension", {}).update(wedge15=3, pyramid13=3)
    if is_vtk := path.suffix.lower() in (".vtu", ".vtk"):
        with path.open("rb") as stream:
            head = stream.read(65_536)
        for claim in re.findall(rb'(?:NumberOfPoints="|\nPOINTS )\s*(\d+)', head):
            require_within(int(claim), "nodes")
        for claim in re.findall(rb'(?:NumberOfCells="|\nCELLS )\s*(\d+)', head):
            require_within(int(claim), "cells")
        if is_beyond_meshio(path):
            return read_with_vtk(path)
    try:
        with contextlib.redirect_stderr(io.StringIO()) as printed:
            # meshio.read would exit the interpreter on a file that it cannot parse.
            source = getattr(meshio, MESHIO_MODULES[path.suffix.lower()]).read(str(path))
    except KeyError as error:
        if is_vtk and error.args == ("pixel",):
            return read_with_vtk(path)
        raise
    if said := " ".join(printed.getvalue().split()):
        if is_vtk and f"(type {_VOXEL})" in said:
            return read_with_vtk(path)
        warn("file-incomplete", f'"{path.name}": {said.removeprefix("Warning: ")}')
    return source


def read_general(path: Path) -> Geometry:
    """The mesh of a file that meshio reads."""
    return Geometry(from_meshio(read_with_meshio(path)))


def from_meshio(source: Any) -> Mesh:
    """A mesh whose groups are the named sets, and ``NAME N`` for cell data such as ``material``."""
    if not len(source.points):
        raise FormatError("it defines no nodes.")
    require_within(len(source.points), "nodes")
    require_within(sum(map(len, source.cells)), "cells")
    if not np.isfinite(source.points).all():
        raise FormatError("a node's coordinate is not a finite number.")
    blocks: dict[str, list[IndexArray]] = defaultdict(list)
    groups: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for i, block in enumerate(source.cells):
        kind, nodes = _shape(block)
        start = sum(map(len, blocks[kind]))
        blocks[kind].append(nodes)
        for name, members in _block_groups(source, i).items():
            groups[name][kind] += (start + np.asarray(members, dtype=np.int64)).tolist()
    cells = {kind: np.concatenate(parts) for kind, parts in blocks.items()}
    if any(c.size and not 0 <= c.min() <= c.max() < len(source.points) for c in cells.values()):
        raise FormatError("a cell names a node that is not defined.")
    node_groups = {name: np.asarray(nodes, np.int64) for name, nodes in source.point_sets.items()}
    if "point_tags" in source.point_data:
        node_groups |= _families(source.point_data["point_tags"], getattr(source, "point_tags", {}))
    labels = None
    for name, values in source.point_data.items():
        if _plain(name) in _NODE_NUMBERS and np.unique(values).size == len(source.points):
            labels = whole(values.ravel(), "node numbers")
    cell_groups = {
        name: {kind: np.array(members) for kind, members in kinds.items()}
        for name, kinds in groups.items()
    }
    return Mesh(
        source.points, cells, node_groups=node_groups, cell_groups=cell_groups, labels=labels
    )


def _shape(block: Any) -> tuple[str, IndexArray]:
    if block.type in _WITHOUT_CENTRES:
        kind, count = _WITHOUT_CENTRES[block.type]
        return kind, block.data[:, :count]
    if block.type.startswith("polygon") and block.data.shape[1] in (3, 4):
        return ("triangle", "quad")[block.data.shape[1] - 3], block.data
    if block.type.startswith(("poly", "VTK_")):
        raise FormatError(f"it has {block.type} cells. Use cells of first or second order.")
    return block.type, block.data


def _block_groups(source: Any, block: int) -> dict[str, Any]:
    groups = {name: sets[block] for name, sets in source.cell_sets.items()}
    for name, data in source.cell_data.items():
        values = np.ravel(data[block])
        if name == "cell_tags":
            groups |= _families(values, getattr(source, "cell_tags", {}))
        elif _plain(name) in _REGIONS and len(tags := np.unique(values)) <= 1000:
            groups |= {f"{name} {tag:.12g}": np.flatnonzero(values == tag) for tag in tags}
    return {name: group for name, group in groups.items() if group is not None and len(group)}


def _families(tags: IndexArray, families: dict[int, list[str]]) -> dict[str, IndexArray]:
    """The groups of a MED file, where each tag stands for the groups that its members share."""
    names = dict.fromkeys(name for family in families.values() for name in family)
    return {
        name: np.flatnonzero(np.isin(tags, [tag for tag in families if name in families[tag]]))
        for name in names
    }


def _plain(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower())
