"""What was understood of a mesh, a matrix, mode shapes or a saved file, as plain JSON values."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from structkf._atomic import FilePath
from structkf._json import plain
from structkf.diagnostics import as_keys, collected_warnings
from structkf.io._hdf5 import is_hdf5
from structkf.io._reading import FormatError, reading
from structkf.io.matrices.entries import Listed
from structkf.io.matrices.mat import mat_variables
from structkf.io.matrices.read import MATRIX_SUFFIXES, file_matrices
from structkf.io.matrices.text import read_dof_map
from structkf.io.meshes.ansys import is_ansys
from structkf.io.meshes.builder import Geometry
from structkf.io.meshes.general import MESHIO_MODULES, from_meshio, read_with_meshio
from structkf.io.meshes.read import MESH_SUFFIXES, UFF_SUFFIXES, read_geometry
from structkf.io.meshes.uff import has_nodes, uff_geometry
from structkf.io.modes.fields import field_modes, mode_fields
from structkf.io.modes.shapes import FileModes
from structkf.io.modes.solvers.read import SOLVER_READERS
from structkf.io.modes.uff import uff_modes
from structkf.io.store import FORMAT, load
from structkf.io.uff.datasets import read_datasets

_DECK = re.compile(rb"^(GRID[ ,*\t]+\d+[ ,\t]|BEGIN +BULK|CEND\s)", re.I | re.M)


def describe_model_file(path: FilePath) -> dict[str, Any] | None:
    """The facts of a model's file, or None where it may be a record instead.

    ``kind`` is ``"mesh"``, ``"modes"``, ``"matrix"``, ``"dofs"`` or ``"stored"``. A mesh's
    ``extent`` is along x, y and z, in its ``unit``: metres if the file names its own, else None.
    """
    with collected_warnings() as raised, reading(path, "a record or a model") as file:
        facts = _describe(file)
    return None if facts is None else plain(facts | as_keys(raised))


def _describe(file: Path) -> dict[str, Any] | None:
    suffix = file.suffix.lower()
    if suffix in UFF_SUFFIXES:
        return _universal(file)
    if suffix in SOLVER_READERS:
        return _solver_result(SOLVER_READERS[suffix](file))
    if suffix in MESHIO_MODULES:
        source = read_with_meshio(file)
        facts = _mesh(Geometry(from_meshio(source))) | {"point_data": list(source.point_data)}
        return facts | _modes(field_modes(source, None)) if mode_fields(source) else facts
    if suffix == ".dat" and not is_ansys(file):
        with file.open("rb") as stream:
            if not _DECK.search(stream.read(2**20).replace(b"\0", b"")):
                return None
    if suffix in MESH_SUFFIXES:
        return _mesh(read_geometry(file))
    if suffix == ".mat":
        return _matlab(file)
    if suffix in MATRIX_SUFFIXES:
        return _matrices(file_matrices(file))
    if suffix == ".dof":
        dofs = read_dof_map(file)
        return {"kind": "dofs", "dofs": len(dofs), "nodes": len(np.unique(dofs[:, 0]))}
    return _stored(file) if is_hdf5(file) else None


def _mesh(geometry: Geometry) -> dict[str, Any]:
    mesh = geometry.in_metres(None).mesh
    turned = 0 if geometry.axes is None else (geometry.axes != np.eye(3)).any(axis=(1, 2)).sum()
    return {
        "kind": "mesh",
        "nodes": len(mesh.points),
        "cells": mesh.cell_count,
        "cell_kinds": {kind: len(nodes) for kind, nodes in mesh.cells.items()},
        "node_groups": {name: len(nodes) for name, nodes in mesh.node_groups.items()},
        "cell_groups": {name: sum(map(len, g.values())) for name, g in mesh.cell_groups.items()},
        "extent": np.ptp(mesh.points, axis=0),
        "unit": "m" if geometry.length else None,
        "nodes_with_own_axes": turned,
    }


def _modes(modes: FileModes) -> dict[str, Any]:
    return {
        "kind": "modes",
        "modes": len(modes.shapes),
        "frequencies": modes.frequencies,
        "damping_ratios": modes.damping_ratios if modes.damping_ratios.any() else None,
        "modal_masses": np.abs(modes.modal_masses) if modes.modal_masses.any() else None,
        "complex": np.iscomplexobj(modes.shapes) and modes.shapes.imag.any(),
        "rotations": modes.shapes[:, :, 3:].any(),
    }


def _with_mesh(modes: FileModes) -> dict[str, Any]:
    bare = {"nodes": len(modes.labels), "cells": 0}
    return (bare if modes.geometry is None else _mesh(modes.geometry)) | _modes(modes)


def _solver_result(modes: FileModes) -> dict[str, Any]:
    found = modes.geometry and modes.tensors and modes.tensors(modes.geometry, modes.properties)
    return _with_mesh(modes) | {"solver": modes.solver, "tensors": sorted(found or ())}


def _universal(file: Path) -> dict[str, Any] | None:
    """A file with functions is a record or responses, even where it has a geometry too."""
    datasets = read_datasets(file)
    if modes := uff_modes(datasets):
        return _with_mesh(modes)
    if any(dataset.kind == 58 for dataset in datasets) or not has_nodes(datasets):
        return None
    return _mesh(uff_geometry(datasets))


def _matlab(file: Path) -> dict[str, Any] | None:
    """A record's variables are long and narrow, and a model's are sparse or square."""
    try:
        found = mat_variables(file)
    except FormatError:  # past the limits of a matrix, which a long record may well be
        return None
    largest = max(found.values(), key=lambda value: value.size, default=np.empty((0, 1)))
    if not any(map(sparse.issparse, found.values())) and not 1 < len(largest) == largest.shape[1]:
        return None
    return _matrices({name: Listed(sparse.csr_array(value)) for name, value in found.items()})


def _matrices(found: dict[str, Listed]) -> dict[str, Any]:
    return {"kind": "matrix", "matrices": [_matrix(*item) for item in found.items()]}


def _matrix(name: str, listed: Listed) -> dict[str, Any]:
    A = listed.matrix
    square = A.shape[0] == A.shape[1] > 0
    return {
        "name": name,
        "rows": A.shape[0],
        "columns": A.shape[1],
        "nonzeros": A.count_nonzero(),
        "complex": np.iscomplexobj(A.data),
        "symmetric": square and abs(A - A.T).max() <= 1e-9 * abs(A).max(),
        "trace": A.trace() if square else None,
        "nodes": None if listed.dofs is None else len(np.unique(listed.dofs[:, 0])),
    }


def _stored(file: Path) -> dict[str, Any] | None:
    import h5py

    with h5py.File(file, "r") as opened:
        if str(opened.attrs.get("format")) != FORMAT:
            return None
        facts = {key: opened.attrs.get(key) for key in ("format_version", "structkf_version")}
    value = load(file)
    facts = {"kind": "stored", "type": type(value).__name__} | facts
    for field in ("sensors", "forces", "loads"):
        if isinstance(items := getattr(value, field, None), tuple | list):
            facts[field] = [getattr(item, "name", item) for item in items]
    return facts | {f: getattr(value, f) for f in ("method", "mode_count") if hasattr(value, f)}
