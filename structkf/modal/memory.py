"""Refusing modes that would not fit in memory, before anything is factorised for them."""

from bisect import bisect_left

import numpy as np

from structkf._memory import require_room
from structkf.fem.continuum import Continuum
from structkf.fem.memory import FEW_MODES, PLATE_COUPLINGS, modal_bytes
from structkf.fem.plate.plate import Plate
from structkf.fem.structure import Structure
from structkf.modal.eigen import SPARE

_UNASKED = SPARE + 6  # modes found beyond those asked for, with the rigid-body ones


def require_mesh_room(structure: Structure) -> None:
    """Refuse a mesh on which not even the lowest mode can be found."""
    dofs, couplings = structure.dof_count, _couplings(structure)
    size, unit = dofs, "DOFs"
    if isinstance(structure, Plate):
        size, unit = structure.mesh.cell_count, "cells"
    require_room(
        f"Finding the modes of a {structure.noun} of {size:,} {unit}",
        modal_bytes(dofs, couplings, 1 + _UNASKED),
        f"Use a coarser model, of at most {{}} {unit}.",
        size,
        lambda fewer: modal_bytes(dofs * fewer / size, couplings, FEW_MODES),
    )


def require_mode_room(structure: Structure, count: int) -> None:
    """Refuse a ``count`` of modes that is too high for this mesh."""
    dofs, couplings = structure.dof_count, _couplings(structure)
    massed = int(np.count_nonzero(structure.mass.diagonal()))

    def cost(modes: int) -> float:
        return modal_bytes(dofs, couplings, modes + _UNASKED, massed)

    work = f"Finding {count:,} modes of a {structure.noun} of {dofs:,} DOFs"
    require_room(work, cost(count), "Keep at most {} modes, or use a coarser model.", count, cost)


def require_refined_room(structure: Continuum, frequency: float) -> None:
    """Refuse the modes up to a ``frequency`` that the mesh was made for, and grows with."""
    dofs, couplings = structure.dof_count, _couplings(structure)
    count = max(bisect_left(range(dofs), frequency, key=structure.rough_frequency), 1)

    def cost(modes: int) -> float:
        return modal_bytes(dofs * modes / count, couplings, modes + _UNASKED)

    work = f"Finding the {structure.noun}'s modes up to {frequency:.4g} Hz, some {count:,},"
    require_room(work, cost(count), "Keep at most {} modes, or check its units.", count, cost)


def _couplings(structure: Structure) -> float:
    """The entries in a row of the stiffness. A plate's are known without assembling it."""
    if isinstance(structure, Plate):
        return PLATE_COUPLINGS
    return structure.stiffness.nnz / structure.dof_count
