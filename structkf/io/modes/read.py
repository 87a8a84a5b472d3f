"""A modal model from the mode shapes of a test or of another program."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from structkf._atomic import FilePath
from structkf._values import Array, IndexArray, frozen, positive, whole_number
from structkf.diagnostics import warn
from structkf.errors import InputError, suggest
from structkf.fem.damping import damping_ratios
from structkf.fem.imported.labels import find_labels, node_labels
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.material import Material
from structkf.fem.mesh import Mesh
from structkf.io._reading import FormatError, reading
from structkf.io.decks.properties import elasticity_of
from structkf.io.decks.read import read_properties
from structkf.io.meshes.builder import Geometry
from structkf.io.meshes.general import MESHIO_MODULES, read_with_meshio
from structkf.io.meshes.read import UFF_SUFFIXES, read_geometry
from structkf.io.modes.fields import field_modes
from structkf.io.modes.shapes import FileModes, mass_normalised
from structkf.io.modes.solvers.checks import (
    warn_of_hourglassing,
    warn_of_implausible_mass,
    warn_of_missing_rigid_modes,
    with_rigid_modes_at_zero,
)
from structkf.io.modes.solvers.read import SOLVER_READERS, require_scale, scaled_tensors, with_deck
from structkf.io.modes.uff import uff_modes
from structkf.io.uff.datasets import read_datasets
from structkf.io.unit_systems import SI, unit_system
from structkf.modal.defaults import typical_damping
from structkf.modal.model import ModalModel


def read_modes(
    path: FilePath,
    *,
    mesh: FilePath | Mesh | None = None,
    frequencies: ArrayLike | None = None,
    damping: ArrayLike | None = None,
    modal_mass: ArrayLike | None = None,
    units: str | None = None,
    fields: Sequence[str] | None = None,
    axes: Literal["local", "global"] | None = None,
    count: int | None = None,
    max_frequency: float | None = None,
    thickness: float | None = None,
    material: Material | None = None,
) -> ModalModel:
    """Mode shapes from a solver or a test. The options supply what the file lacks, or override it.

    Args:
        path: A result file of CalculiX (``.frd``), Nastran (``.op2``) or Ansys (``.rst``), a
            universal file (dataset 55 or 2414), or a VTU file with the shapes as point data.
        mesh: The geometry. A result file keeps its own, and takes the groups and the material from
            a deck that is given here.
        frequencies: In Hz, in the file's order.
        damping: One ratio, or one a mode.
        modal_mass: One, or one a mode, in ``units``.
        units: Those of the file, such as ``"mm-tonne"``. A result file needs them, unless Ansys
            stated them.
        fields: The names of the point data that are modes.
        axes: Whether the shapes lie along the nodes' ``"local"`` axes or the ``"global"`` ones.
        count: Keep only this many of the lowest modes.
        max_frequency: Keep only the modes below this many Hz.
        thickness: That of the shells in m, for strain.
        material: An isotropic one, for stress where the file has none.

    Returns:
        The model, in SI.

    Raises:
        InputError: If the file holds no real modes, or their units or scale are unknown.

    Examples:
        >>> import meshio
        >>> nodes, shapes = [[0, 0, 0], [1, 0, 0]], {"mode 1 (31 Hz)": [[0, 0, 0], [0, 0, 2.0]]}
        >>> meshio.Mesh(nodes, {"line": [[0, 1]]}, point_data=shapes).write("modes.vtu")
        >>> print(skf.read_modes("modes.vtu", damping=0.01, modal_mass=1).frequencies)
        [31.]
    """
    system = None if units is None else unit_system(units)
    elasticity_of(material)
    if axes not in (None, "local", "global"):
        raise InputError(f'axes cannot be "{axes}". {suggest(str(axes), ("local", "global"))}')
    with reading(path, "mode shapes") as file:
        modes = file_modes(file, [fields] if isinstance(fields, str) else fields)
    total = len(modes.shapes)
    if modes.solver:
        require_scale(modes, units, modal_mass)
    system = system or modes.units or SI
    length = None if units is None and modes.units is None else system.length
    if mesh is None:
        # The nodes may stand under another dataset of units than the shapes.
        own = modes.geometry
        geometry = own and own.in_metres(length if units else own.length or length)
    else:
        geometry = read_geometry(mesh, otherwise=length)
    properties = modes.properties
    if geometry is not None and mesh is not None:
        properties = read_properties(mesh, geometry.mesh)
        if modes.solver and modes.geometry is not None and modes.geometry.mesh.cells:
            geometry = with_deck(modes.geometry.in_metres(length), geometry)
            elasticity = modes.properties.elasticity or properties.elasticity
            properties = replace(modes.properties, elasticity=elasticity)

    f = _frequencies(modes, frequencies)
    kept = _lowest(f, count, max_frequency)
    masses = modes.modal_masses
    if modal_mass is not None:
        masses = np.array([positive(m, "A modal mass") for m in _each(modal_mass, total)], complex)
    if (still := ~modes.shapes[kept].any(axis=(1, 2))).any():
        raise InputError(f"The shape of the mode at {f[kept][still][0]:g} Hz is all zeros.")
    shapes = mass_normalised(modes.shapes[kept], masses[kept]) / np.sqrt(system.mass)
    shapes[:, :, 3:] /= system.length

    Z = np.diag(4 * np.pi * f[kept] * _damping_ratios(modes, damping, kept))

    labels = modes.labels
    if geometry is None:
        if modes.solver:
            warn("content-skipped", "The file has no geometry, so give its deck as the mesh.")
        keywords: dict[str, Any] = {"thickness": thickness}
    else:
        whole = geometry
        geometry, labels, shapes = _matched(whole, labels, shapes)
        keywords = properties.for_body(whole.mesh, geometry.mesh, system, material, thickness)
        keywords |= {"geometry": geometry.mesh, "axes": geometry.axes}
        if geometry.axes is not None:
            _to_local(
                shapes, geometry.axes[find_labels(node_labels(geometry.mesh), labels)], modes, axes
            )
        if modes.solver:
            if geometry is whole:
                warn_of_missing_rigid_modes(f, shapes)
                warn_of_hourglassing(geometry.mesh, shapes, labels)
                warn_of_implausible_mass(geometry.mesh, shapes[0, :, :3], labels)
            tensors = scaled_tensors(
                modes, whole, properties, geometry.mesh, kept, masses[kept].real, system
            )
            keywords["tensors"] = tensors or None
    # A component that is zero throughout was fixed, or was not measured.
    nodes, components = np.nonzero(shapes.any(axis=0))
    dofs, values = np.column_stack([labels[nodes], components + 1]), shapes[:, nodes, components].T
    if keywords.get("tensors"):  # each mode's own coordinate, which moves no node, drives them
        dofs = np.vstack([dofs, np.tile([-1, 0], (len(kept), 1))])
        values = np.vstack([values, np.eye(len(kept))])
    return ModalModel(NodalBody(dofs, **keywords), f[kept], Z, values)


def file_modes(file: Path, fields: Sequence[str] | None = None) -> FileModes:
    """The modes as the file has them."""
    if file.suffix.lower() in MESHIO_MODULES:
        modes = field_modes(read_with_meshio(file), fields)
    elif reader := SOLVER_READERS.get(file.suffix.lower()):
        modes = reader(file)
    elif file.suffix.lower() not in UFF_SUFFIXES:
        raise FormatError(
            "the name of such a file ends in .frd, .op2, .rst, .uff, .unv, .vtu or .vtk."
        )
    elif found := uff_modes(read_datasets(file)):
        modes = found
    else:
        raise FormatError("it has no dataset 55 or 2414 with the motion of nodes in a mode.")
    if not (np.isfinite(modes.shapes).all() and np.isfinite(modes.modal_masses).all()):
        raise FormatError("a mode holds NaN or infinite values.")
    return modes


def _damping_ratios(modes: FileModes, given: ArrayLike | None, kept: IndexArray) -> Array:
    if given is None and modes.solver:
        given = typical_damping()
    elif given is None:
        if not modes.damping_ratios.any():
            warn(
                "damping-assumed",
                "The modes have no damping. Give damping, such as 0.01, for a real structure.",
            )
        given = modes.damping_ratios[kept]
    elif np.size(given) == len(modes.shapes):
        given = np.ravel(given)[kept]
    return damping_ratios(given, len(kept))


def _each(values: ArrayLike, total: int) -> Array:
    given = frozen(values, "modal_mass").ravel()
    if given.size not in (1, total):
        raise InputError(f"There are {given.size} modal masses for {total} modes.")
    return np.broadcast_to(given, total)


def _frequencies(modes: FileModes, given: ArrayLike | None) -> Array:
    if modes.solver and given is None and modes.frequencies is not None:
        return with_rigid_modes_at_zero(modes.frequencies)
    total, given = len(modes.shapes), modes.frequencies if given is None else given
    if (
        given is None
        or (f := frozen(given, "The frequencies").ravel()).size != total
        or not f.any()
    ):
        raise InputError(f"Give frequencies, one in Hz for each of the file's {total} modes.")
    # Solvers give a rigid-body mode a small frequency of either sign.
    return np.where((f < 0) & (f > -1e-3 * f.max()), 0.0, f)


def _lowest(f: Array, count: int | None, max_frequency: float | None) -> IndexArray:
    kept = np.argsort(f, kind="stable")
    if max_frequency is not None:
        kept = kept[f[kept] <= positive(max_frequency, "max_frequency")]
        if not kept.size:
            raise InputError(f"The lowest mode is at {f.min():.4g} Hz, above max_frequency.")
    if count is not None and whole_number(count, "The count of modes") > len(f):
        warn("fewer-modes", f"The file has only {len(f)} of the {count} modes asked for.")
    return kept if count is None else kept[: int(count)]


def _matched(
    geometry: Geometry, labels: IndexArray, shapes: Array
) -> tuple[Geometry, IndexArray, Array]:
    """Only the nodes that have both a position and a motion."""
    known = node_labels(geometry.mesh)
    placed, moving = np.isin(labels, known), np.isin(known, labels)
    if placed.mean() <= 0.5:
        raise InputError(
            f"The mesh lacks {(~placed).sum()} of the {placed.size} nodes of the modes, such as "
            f"{labels[~placed][0]}. Are both from the same model?"
        )
    for lacking, what in ((labels[~placed], "position"), (known[~moving], "mode shapes")):
        if lacking.size:
            warn(
                "content-skipped",
                f"Nodes with no {what} are left out: {lacking.size}, such as {lacking[0]}.",
            )
    return geometry.restricted(moving), labels[placed], shapes[:, placed]


def _to_local(shapes: Array, frames: Array, modes: FileModes, axes: str | None) -> None:
    """Turn global shapes onto the nodes' own axes, in place."""
    local = modes.local if axes is None else axes == "local"
    if axes is None and modes.solver in ("", "CalculiX"):  # whose files do not say
        taken, other = ("local", "global") if local else ("global", "local")
        warn(
            "axes-assumed",
            f"Some nodes have their own axes, and the shapes are taken to be along the {taken} "
            f'ones, as is usual in this kind of file. If they are not, give axes = "{other}".',
        )
    if not local:
        vectors = shapes.reshape(*shapes.shape[:2], -1, 3)
        shapes[:] = np.einsum("nij,mnkj->mnki", frames, vectors).reshape(shapes.shape)
