"""A beam or plate taken apart into a body that is free to turn, and what restrains it."""

from dataclasses import dataclass

from scipy.sparse import csr_array, eye_array

from structkf._values import Array
from structkf.fem.continuum import Continuum
from structkf.fem.supports import Restraint

__all__ = ["Released", "Restraint", "rebuilt", "released"]


@dataclass(frozen=True, eq=False)
class Released:
    """``K = body.stiffness + sum(k support.matrix) + sum((factor - 1) joint.matrix)``.

    ``body`` has the structure's mesh, supports that are free to turn, and joints as stiff as the
    solid. A plate's clamped points and patches stay clamped, since they have no line to turn about.
    ``embedding``, (body's DOFs, structure's DOFs), carries a deflection over to the body.
    """

    body: Continuum
    embedding: csr_array
    restraints: tuple[Restraint, ...]


def released(structure: object) -> Released | None:
    """A beam or plate with the stiffness of its supports and joints left open; else None."""
    if not isinstance(structure, Continuum):
        return None
    body, restraints = structure._release()
    return Released(body, csr_array(body._freedom.T @ structure._freedom), tuple(restraints))


def rebuilt(structure: Continuum, values: Array) -> tuple[Continuum, csr_array]:
    """The structure with these stiffnesses, and the map to its DOFs from the released body's.

    ``values`` count in the units, and follow the order, of ``released(structure).restraints``.
    Springs take no DOF away, so the mesh and the DOFs are those of the released body.
    """
    built = structure._restrained(values)
    return built, eye_array(built.dof_count, format="csr")
