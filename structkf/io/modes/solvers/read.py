"""What the result files of all solvers share: their units, their deck, and their tensors."""

from dataclasses import replace

import numpy as np

from structkf._values import Array, IndexArray
from structkf.errors import InputError
from structkf.fem.imported.labels import find_labels, node_labels
from structkf.fem.mesh import Mesh
from structkf.io.decks.properties import Properties
from structkf.io.meshes.builder import Geometry
from structkf.io.modes.shapes import FileModes
from structkf.io.modes.solvers.frd import frd_modes
from structkf.io.modes.solvers.op2 import op2_modes
from structkf.io.modes.solvers.rst import rst_modes
from structkf.io.unit_systems import UNIT_SYSTEMS, UnitSystem

SOLVER_READERS = {".frd": frd_modes, ".op2": op2_modes, ".rst": rst_modes}
# Of the mesh's extent. A deck's nodes lie within the solids that its shells and beams become.
_SAME_PLACE = 0.02


def require_scale(modes: FileModes, units: str | None, modal_mass: object) -> None:
    """Refuse a result whose forces would be wrong by an unknown factor."""
    if units is None and modes.units is None:
        raise InputError(
            f"The result file of {modes.solver} does not state its units, and in the wrong ones "
            "every force is wrong in size. Give units, as one of "
            + ", ".join(f'"{name}"' for name in UNIT_SYSTEMS)
            + "."
        )
    if modal_mass is None and not modes.modal_masses.all():
        raise InputError(
            f"The shapes from {modes.solver} are scaled to a value of 1, and the file has no modal "
            "masses. Solve again with them normalised to the mass, or give modal_mass."
        )


def with_deck(own: Geometry, deck: Geometry) -> Geometry:
    """A result file's mesh with the groups of its deck, and its nodes' axes if it has none."""
    mesh, nodes = own.mesh, find_labels(node_labels(own.mesh), node_labels(deck.mesh))
    shared = nodes >= 0
    gaps = deck.mesh.points[shared] - mesh.points[nodes[shared]]
    if not shared.any():
        gaps = deck.mesh.points - deck.mesh.points.clip(mesh.points.min(0), mesh.points.max(0))
    if np.median(np.linalg.norm(gaps, axis=1)) > _SAME_PLACE * mesh.extent:
        raise InputError(
            "The mesh's nodes lie elsewhere than those of the result file. Are both from the same "
            "model?"
        )
    node_groups = {
        name: nodes[members[shared[members]]] for name, members in deck.mesh.node_groups.items()
    }
    cell_groups = {}
    for name, kinds in deck.mesh.cell_groups.items() if deck.numbers else ():
        numbers = np.concatenate([deck.numbers[kind][cells] for kind, cells in kinds.items()])
        cell_groups[name] = {k: np.flatnonzero(np.isin(n, numbers)) for k, n in own.numbers.items()}
    axes = own.axes
    if axes is None and deck.axes is not None:
        axes = np.tile(np.eye(3), (len(mesh.points), 1, 1))
        axes[nodes[shared]] = deck.axes[shared]
    mesh = replace(
        mesh,
        node_groups={**mesh.node_groups, **node_groups},
        cell_groups={**mesh.cell_groups, **cell_groups},
    )
    return replace(own, mesh=mesh, axes=axes)


def scaled_tensors(
    modes: FileModes,
    geometry: Geometry,
    properties: Properties,
    mesh: Mesh,
    kept: IndexArray,
    masses: Array,
    system: UnitSystem,
) -> dict[str, Array]:
    """The ``kept`` modes' tensors on the part ``mesh`` of the geometry, in SI at unit modal mass.

    They stay in single precision, which is all that the files have, and half the memory.
    """
    found = modes.tensors(geometry, properties) if modes.tensors else {}
    nodes = find_labels(node_labels(geometry.mesh), node_labels(mesh))
    strain = 1 / (system.length * np.sqrt(masses * system.mass))
    factors = {"strain": strain, "stress": strain * system.mass / system.length}
    scaled = {}
    for quantity in list(found):
        scaled[quantity] = np.ascontiguousarray(found.pop(quantity)[nodes][:, :, kept])
        scaled[quantity] *= factors[quantity].astype(np.float32)
        scaled[quantity].flags.writeable = False
    return scaled
