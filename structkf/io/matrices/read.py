"""Matrices from files or arrays, and the structure that they make with a DOF map and a mesh."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from structkf._atomic import FilePath
from structkf._values import IndexArray
from structkf.diagnostics import warn
from structkf.errors import InputError, suggest
from structkf.fem.imported.labels import dof_table, find_labels
from structkf.fem.imported.structure import ImportedStructure, symmetric_matrix
from structkf.fem.material import Material
from structkf.fem.mesh import Mesh
from structkf.io._reading import FormatError, reading, whole
from structkf.io.decks.properties import elasticity_of
from structkf.io.decks.read import read_constraints, read_properties
from structkf.io.matrices.dependents import with_dependents
from structkf.io.matrices.entries import Listed
from structkf.io.matrices.mat import read_mat
from structkf.io.matrices.nodes import assumed_dofs, held_dofs, with_added_nodes_internal
from structkf.io.matrices.op4 import read_op4
from structkf.io.matrices.text import read_dof_map, read_text_matrix
from structkf.io.meshes.read import read_geometry
from structkf.io.unit_systems import unit_system

MATRIX_SUFFIXES = (".mtx", ".mm", ".mas", ".sti", ".op4", ".mat")
_USUAL_NAMES = {
    "mass": "m|m[a-z]{2}|mass(_?matrix)?",
    "stiffness": "k|k[a-z]{2}|stiff?(ness)?(_?matrix)?",
    "damping": "[bc]|[bc][a-z]{2}|damp(ing)?(_?matrix)?",
    "DOF map": "dofs?(_?map)?",
}
_PENALTY = 1e30  # Abaqus holds a DOF with a stiffness of 1e36, whatever the units


def read_matrix(path: FilePath, *, name: str | None = None) -> csr_array:
    """A matrix in a Matrix Market, Abaqus, CalculiX, OP4 or MAT file, in the file's units.

    Args:
        path: The file.
        name: Chooses among several.

    Returns:
        The whole matrix, also where the format lists one triangle.

    Raises:
        InputError: If the file holds no such matrix.

    Examples:
        >>> from scipy.io import mmwrite
        >>> mmwrite("mass.mtx", np.eye(3))
        >>> skf.read_matrix("mass.mtx").shape
        (3, 3)
    """
    return _listed(path if name is None else f"{os.fspath(path)}:{name}", "").matrix


def read_matrices(
    mass: Any,
    stiffness: Any,
    *,
    damping: Any = None,
    dofs: Any = None,
    mesh: FilePath | Mesh | None = None,
    units: str = "SI",
    fixed: Sequence[str | int] = (),
    thickness: float | None = None,
    material: Material | None = None,
) -> ImportedStructure:
    """A structure from the matrices of another program.

    Args:
        mass: An array, a file, or ``"file:NAME"`` where the file holds several and the name is not
            a usual one such as ``M`` or ``MXX``.
        stiffness: Likewise.
        damping: Likewise, for viscous damping.
        dofs: What the rows are, as a file or a list of labels such as ``"101Z+"``. Abaqus and
            CalculiX files bring their own. By default the rows run through the nodes of ``mesh`` in
            ascending order, or with no mesh each row is a node.
        mesh: A file or a mesh. A deck also supplies the thickness, the material, and the motion of
            the nodes that its ties, rigid links and equations took out of the matrices.
        units: Those of the matrices, such as ``"mm-tonne"``, and of a mesh's file that names none.
        fixed: Further supports, each a mesh group, a node's number or a label.
        thickness: That of the shells in m, for strain.
        material: An isotropic one, for stress.

    Returns:
        A structure in SI, for ``modal_model``.

    Raises:
        InputError: If a file cannot be read, the sizes disagree, or a matrix is not symmetric.

    Examples:
        >>> spring = skf.read_matrices([[0.002]], [[250.0]], dofs=["1Z+"], units="mm-tonne")
        >>> print(skf.modal_model(spring).frequencies.round(1))
        [56.3]
    """
    system = unit_system(units)
    elasticity_of(material)
    sources = {"mass": mass, "stiffness": stiffness}
    if damping is not None:
        sources["damping"] = damping
    listed = {role: _listed(source, role) for role, source in sources.items()}
    geometry = None if mesh is None else read_geometry(mesh, otherwise=system.length)
    table = _dof_map(listed, dofs, stiffness)
    matrices = _of_one_size(listed, table)
    if table is None:
        table = assumed_dofs(matrices["mass"].shape[0], geometry)
    elif len(np.unique(table, axis=0)) < len(table):
        warn(
            "dofs-assumed",
            "The DOF map repeats labels, as for the faces of a CalculiX shell. Each is averaged.",
        )

    k, m = matrices["stiffness"].diagonal(), matrices["mass"].diagonal()
    held, empty = (k >= _PENALTY) | held_dofs(table, fixed, geometry), (k == 0) & (m == 0)
    free = np.flatnonzero(~held & ~empty)
    if not free.size:
        raise InputError("Every DOF of the matrices is fixed or empty.")
    # Energy has the unit mass x length^2, and a translation takes one length out of it.
    scale = diags_array(np.where(np.abs(table[free, 1]) > 3, system.length, 1.0))
    in_si = {role: system.mass * scale @ A[free][:, free] @ scale for role, A in matrices.items()}
    in_si.setdefault("damping", csr_array((len(free), len(free))))
    if mesh is None or geometry is None:
        return ImportedStructure(table[free], thickness=thickness, **in_si)
    constraints = read_constraints(mesh, geometry, system.length)
    if (calculix := _is_calculix(stiffness)) and constraints.adds_nodes:
        table = with_added_nodes_internal(table, geometry.mesh)
    if calculix and geometry.axes is not None:
        warn(
            "axes-assumed",
            "CalculiX matrices are taken to be along the global axes, whatever *TRANSFORM says.",
        )
    dofs, kept, dependents = with_dependents(
        table[free], table[held], table[empty], in_si["stiffness"], constraints, calculix=calculix
    )
    properties = read_properties(mesh, geometry.mesh)
    keywords = properties.for_body(geometry.mesh, kept.mesh, system, material, thickness)
    return ImportedStructure(
        dofs, kept.mesh, axes=kept.axes, dependents=dependents, **keywords, **in_si
    )


def file_matrices(file: Path) -> dict[str, Listed]:
    """All matrices in a file, by name. The one matrix of a text file has none."""
    reader = {".mat": read_mat, ".op4": read_op4}.get(file.suffix.lower())
    return reader(file) if reader else {"": read_text_matrix(file)}


def _listed(source: Any, role: str) -> Listed:
    if not isinstance(source, str | os.PathLike):
        if role == "damping" and np.isscalar(source):
            raise InputError("Here damping is a matrix. Give damping ratios to modal_model.")
        return Listed(symmetric_matrix(source, role))
    path, name = _split(source)
    with reading(path, "a matrix") as file:
        found = file_matrices(file)
        if not found:
            raise FormatError("it holds none.")
        if name:
            chosen = [key for key in found if key == name]
            chosen = chosen or [key for key in found if key.lower() == name.lower()]
        else:
            usual = _USUAL_NAMES.get(role, "")
            chosen = [key for key in found if re.fullmatch(usual, key.split(".")[-1], re.I)]
            if len(found) == 1 and not _is_named_for_another(min(found), role):
                chosen = list(found)
        if len(chosen) != 1:
            fault = f'it has no "{name}"' if name else f'name the one meant, as "{file.name}:NAME"'
            raise FormatError(f"{fault}. {suggest(name, filter(None, found))}")
        if not np.isfinite(found[chosen[0]].matrix.data).all():
            raise FormatError("it holds NaN or infinite values.")
        return found[chosen[0]]


def _is_named_for_another(name: str, role: str) -> bool:
    other = {"mass": "stiffness", "stiffness": "mass"}.get(role)
    return other is not None and bool(re.fullmatch(_USUAL_NAMES[other], name, re.I))


def _split(source: FilePath) -> tuple[str, str]:
    """The file and the name in ``"file.mat:NAME"``."""
    match = re.fullmatch(r"(.*\.(?:mat|op4)):([^/\\]+)", os.fspath(source), re.I)
    return (match[1], match[2]) if match else (os.fspath(source), "")


def _is_calculix(stiffness: Any) -> bool:
    return isinstance(stiffness, str | os.PathLike) and Path(stiffness).suffix.lower() == ".sti"


def _dof_map(listed: dict[str, Listed], dofs: Any, stiffness: Any) -> IndexArray | None:
    if own := [item.dofs for item in listed.values() if item.dofs is not None]:
        if dofs is not None or len(own) < len(listed):
            raise InputError(
                "A matrix whose file names its nodes and DOFs goes only with others that do, and "
                "needs no DOF map."
            )
        return np.unique(np.vstack(own), axis=0)
    if dofs is None and _is_calculix(stiffness):
        dofs = beside if (beside := Path(stiffness).with_suffix(".dof")).is_file() else None
    if not isinstance(dofs, str | os.PathLike):
        return None if dofs is None else dof_table(dofs)
    path = _split(dofs)[0]
    with reading(path, "a DOF map") as file:
        if file.suffix.lower() != ".mat":
            return read_dof_map(file)
        pairs = _listed(dofs, "DOF map").matrix.toarray()
        if 1 in pairs.shape:  # 101.03, as the Structural Dynamics Toolbox has it
            pairs = np.column_stack(np.divmod(np.round(100 * pairs.ravel()), 100))
        return dof_table(whole(pairs, "nodes and components"))


def _of_one_size(listed: dict[str, Listed], table: IndexArray | None) -> dict[str, csr_array]:
    sizes = {role: item.matrix.shape[0] for role, item in listed.items()}
    size, matrices = max(sizes.values()) if table is None else len(table), {}
    for role, item in listed.items():
        A = symmetric_matrix(item.matrix, role).tocoo()
        if item.dofs is not None and table is not None:
            index = find_labels(
                8 * table[:, 0] + table[:, 1], 8 * item.dofs[:, 0] + item.dofs[:, 1]
            )
        # Only a mass or damping matrix can end in empty rows, which such a file leaves out.
        elif sizes[role] == size or (
            item.open_ended and sizes[role] < size and role != "stiffness"
        ):
            index = np.arange(size)
            if sizes[role] < size:
                warn(
                    "matrix-repaired",
                    f"The {role} matrix ends at row {sizes[role]} of {size}. The rest is zero.",
                )
        else:
            said = [f"the {name} matrix has {rows} rows" for name, rows in sizes.items()]
            said += [] if table is None else [f"the DOF map has {size} entries"]
            raise InputError(f"The sizes differ: {', '.join(said)}. Are all from the same model?")
        matrices[role] = coo_array((A.data, (index[A.row], index[A.col])), (size, size)).tocsr()
    return matrices
