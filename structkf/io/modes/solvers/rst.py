"""The modes in a result file of Ansys Mechanical, through ansys-mapdl-reader."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from structkf._values import Array, IndexArray
from structkf.errors import InputError
from structkf.io._reading import CUT_SHORT, FormatError, require_within
from structkf.io.decks.properties import Properties, only_material
from structkf.io.meshes.builder import Geometry, MeshBuilder
from structkf.io.modes.shapes import FileModes, peak_at_one
from structkf.io.modes.solvers.tensors import solid_tensors
from structkf.io.unit_systems import UNIT_SYSTEMS, UnitSystem

# Words from the start of the file, which are read here since the library trusts them blindly.
_KIND, _ANALYSIS, _END, _UNITS, _SECTORS, _LONG_END = 2, 112, 114, 124, 125, 127
_RESULTS, _MODAL = 12, 2
_TAIL = 1024  # words
_OTHER_ANALYSES = {
    0: "a static analysis",
    1: "buckling",
    3: "a harmonic analysis",
    4: "a transient analysis",
    8: "a spectrum analysis",
}
_UNIT_SYSTEMS = {
    1: UNIT_SYSTEMS["SI"],
    2: UNIT_SYSTEMS["cm-g"],
    3: UNIT_SYSTEMS["ft-lbf"],
    4: UNIT_SYSTEMS["in-lbf"],
    5: UNIT_SYSTEMS["SI"],
    6: UNIT_SYSTEMS["mm-tonne"],
    7: UnitSystem(1e-6, 1.0),
}
_COMPONENTS = ("UX", "UY", "UZ", "ROTX", "ROTY", "ROTZ")
# VTK's number of a cell's type: meshio's name, its corners, and all its nodes.
_CELLS = {
    3: ("line", 2, 2),
    21: ("line", 2, 3),
    5: ("triangle", 3, 3),
    22: ("triangle", 3, 6),
    9: ("quad", 4, 4),
    23: ("quad", 4, 8),
    10: ("tetra", 4, 4),
    24: ("tetra", 4, 10),
    14: ("pyramid", 5, 5),
    27: ("pyramid", 5, 13),
    13: ("wedge", 6, 6),
    26: ("wedge", 6, 15),
    12: ("hexahedron", 8, 8),
    25: ("hexahedron", 8, 20),
}
# Springs, surface effects, contact, links and mesh facets, which are no part of the shape.
_SHAPELESS = (14, 39, 40, *range(151, 157), *range(169, 180), 184, 200, 214, 250)
_OWN_AXES, _FIRST_NODE = 4, 10  # fields of an element


def rst_modes(path: Path) -> FileModes:
    """The modes, along the nodes' own axes."""
    units = _checked_header(path)
    with _opened(path) as result:
        listed = result.result_dof(0)
        columns = [i for i, name in enumerate(listed) if name in _COMPONENTS]
        if not columns:
            raise FormatError("its modes are not those of a structure: they move no node.")
        if result._result_solution_header(0)["kcmplx"]:
            raise FormatError("its modes are complex. Solve without damping, as with LANB.")
        geometry = _geometry(result)
        labels = np.asarray(result.nodal_solution(0, in_nodal_coord_sys=True)[0], np.int64)
        require_within(result.nsets * len(labels) * 6, "mode shape values")
        shapes = np.zeros((result.nsets, len(labels), 6))
        for k, shape in enumerate(shapes):
            values = result.nodal_solution(k, in_nodal_coord_sys=True)[1]
            shape[:, [_COMPONENTS.index(listed[i]) for i in columns]] = values[:, columns]
        frequencies = np.array(result.time_values, dtype=float)
        tensors, properties = _tensors(result), Properties(_elasticity(result))
    # Nodes whose results were not asked for are NaN, and those within elements have no position.
    kept = ~np.isnan(shapes).any(axis=(0, 2)) & np.isin(labels, np.asarray(geometry.mesh.labels))
    return FileModes(
        labels=labels[kept],
        shapes=shapes[:, kept],
        frequencies=frequencies,
        modal_masses=np.full(len(shapes), not peak_at_one(shapes[:, kept]), dtype=complex),
        damping_ratios=np.zeros(len(shapes)),
        geometry=replace(geometry, length=units.length if units else None),
        units=units,
        local=True,
        solver="Ansys",
        tensors=partial(solid_tensors, tensors),
        properties=properties,
    )


def _checked_header(path: Path) -> UnitSystem | None:
    """The units that ``/UNITS`` named, once the file is known to be whole and to hold modes."""
    words = np.fromfile(path, "<i4", _LONG_END + 2)
    if len(words) <= _KIND or (words[0], words[_KIND]) != (100, _RESULTS):
        raise FormatError("it does not begin as a result file of Ansys does.")
    if len(words) < _LONG_END + 2:
        raise FormatError(CUT_SHORT)
    end = max(int(words[_END]), int(words[_LONG_END:].copy().view("<i8")[0]), _TAIL)
    # Each record ends with its length, so zeros there are those of a copy that was broken off.
    if (
        path.stat().st_size < 4 * end
        or not np.fromfile(path, "<i4", _TAIL, offset=4 * (end - _TAIL)).any()
    ):
        raise FormatError(CUT_SHORT)
    if words[_ANALYSIS] != _MODAL:
        analysis = _OTHER_ANALYSES.get(int(words[_ANALYSIS]), "another kind of analysis")
        raise FormatError(f"it holds the results of {analysis}, and no modes. Solve ANTYPE, MODAL.")
    if not words[_ANALYSIS + 1]:
        raise FormatError("it holds no mode shapes. Expand them with MXPAND.")
    if words[_SECTORS] > 1:
        raise FormatError("it holds the modes of one sector of a cyclic model. Solve the whole.")
    return _UNIT_SYSTEMS.get(int(words[_UNITS]))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with warnings.catch_warnings():
        # The library's own, of its future and of its use of PyVista, are nothing to a user.
        warnings.simplefilter("ignore")
        try:
            from ansys.mapdl.reader.rst import Result
        except ImportError:
            raise InputError(
                f'Reading "{path}" needs ansys-mapdl-reader. Install it with: '
                'pip install "structkf[ansys]"'
            ) from None
        result = Result(path)
        header = result._resultheader
        if header["Glbnnod"] > header["nnod"]:
            raise FormatError("it is one part of a distributed solution. Join them with COMBINE.")
        yield result


def _geometry(result: Any) -> Geometry:
    from scipy.spatial.transform import Rotation

    mesh, grid, builder = result.mesh, result.quadgrid, MeshBuilder()
    builder.add_nodes(mesh.nnum, mesh.nodes)
    types = np.where(np.isin(mesh.etype, _SHAPELESS), 0, grid.celltypes)
    connectivity = np.asarray(grid.cell_connectivity)
    starts = _cell_starts(grid)
    for number, (kind, corners, count) in _CELLS.items():
        cells = np.flatnonzero(types == number)
        nodes = connectivity[starts[cells, None] + np.arange(count)]
        # The library puts the first node in place of one that an edge does not have.
        lacking = (nodes[:, corners:] == 0).any(axis=1)
        lacking[lacking] = [not mesh.elem[i][_FIRST_NODE:][:count].all() for i in cells[lacking]]
        full = kind + str(count) * (count > corners)
        for name, chosen, size in ((full, ~lacking, count), (kind, lacking, corners)):
            if chosen.any():
                builder.add_cells(name, mesh.enum[cells[chosen]], mesh.nnum[nodes[chosen, :size]])
    builder.node_groups.update({name: list(n) for name, n in mesh.node_components.items()})
    builder.cell_groups.update({name: list(n) for name, n in mesh.element_components.items()})
    geometry = builder.build()
    if not mesh.node_angles.any():
        return geometry
    # About z, the new x and the newest y. The library's own turn to global axes has another order.
    turns = Rotation.from_euler("ZXY", np.array(mesh.node_angles), degrees=True).as_matrix()
    return replace(geometry, axes=turns.transpose(0, 2, 1))


def _cell_starts(grid: Any) -> IndexArray:
    return np.asarray(grid.cell_offsets if hasattr(grid, "cell_offsets") else grid.offset)


def _tensors(result: Any) -> dict[str, tuple[IndexArray, Array]]:
    """The library would turn strain, whose shear is doubled, from an element's own axes wrongly."""
    readers = {"stress": (result.nodal_stress, 1.0)}
    if not any(element[_OWN_AXES] for element in result.mesh.elem):
        readers["strain"] = result.nodal_elastic_strain, 0.5
    found = {}
    for quantity, (read, shear) in readers.items():
        with suppress(ValueError):  # which says that the file has none
            labels = np.asarray(read(0)[0], np.int64)
            values = np.empty((result.nsets, len(labels), 6), np.float32)
            for k, mode in enumerate(values):
                mode[:] = read(k)[1][:, :6] * np.repeat([1, shear], 3)
            found[quantity] = labels, values
    return found


def _elasticity(result: Any) -> tuple[float, float] | None:
    def constants(material: dict[str, Any]) -> tuple[float, float] | None:
        E, nu = material["EX"], material.get("NUXY", material.get("PRXY", 0.3))
        others = [material.get(key, E) for key in ("EY", "EZ")]
        isotropic = all(np.ndim(x) == 0 for x in (E, nu, *others)) and others == [E, E]
        return (float(E), float(nu)) if isotropic else None

    try:
        return only_material(constants(m) for m in result.materials.values() if "EX" in m)
    except RuntimeError:  # the layout of an older version
        return None
