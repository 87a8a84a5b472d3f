"""A few vectors that hold the modes of every structure that a drawing may have become."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import eigh

from structkf._values import Array
from structkf.channels import Sensor
from structkf.fem.restraints import Released, Restraint, released
from structkf.fem.structure import Body
from structkf.modal.eigen import factorise, shifted
from structkf.modal.model import ModalModel

_MOST_PER_RESTRAINT = 12
_UNUSED = 1e-3  # of a mode: what it may lose with a vector that is dropped
_NEGLIGIBLE = 1e-3  # of the largest: a way of bending a restraint that the modes hardly have


@dataclass(frozen=True, eq=False)
class Basis:
    """``vectors`` is (dofs of ``body``, coordinates), and the matrices are projected on them.

    ``stiffness`` leaves out the ``restraints``, whose own are ``(restraints, n, n)`` in ``held``.
    ``drawn`` holds all the drawn modes on the DOFs of ``body``.
    """

    body: Body
    vectors: Array
    stiffness: Array
    mass: Array
    drawn: Array
    restraints: Sequence[Restraint] = ()
    held: Array | None = None

    @classmethod
    def as_drawn(cls, model: ModalModel, count: int) -> Self:
        """The lowest ``count`` modes of the model."""
        squares = np.diag(model.angular_frequencies[:count] ** 2)
        return cls(model.body, model.shapes[:, :count], squares, np.eye(count), model.shapes)

    @classmethod
    def as_built(cls, model: ModalModel, count: int, sensors: Sequence[Sensor]) -> Self:
        """The same modes, the deflections under moments on each support and joint, and those under
        the ``sensors``, whose mass dents the structure.

        These are the attachment modes of component mode synthesis. Only the distributions of
        moment that the modes call for are kept, each with one dynamic correction.
        """
        if (free := released(model.body)) is None:
            return cls.as_drawn(model, count)
        K, M, drawn = free.body.stiffness, free.body.mass, free.embedding @ model.shapes
        modes, squares = drawn[:, :count], model.angular_frequencies[:count] ** 2
        solve = factorise(shifted(K, M, -1e-3 * squares[-1] or -1.0)).solve
        relaxed = solve(M @ modes)
        relaxed /= np.sqrt(
            np.einsum("ij,ij->j", relaxed, M @ relaxed) * np.sqrt(squares + 0.05 * squares[-1])
        )
        added = np.zeros((len(modes), 0))
        for restraint in free.restraints:
            energies, ways = np.linalg.eigh(relaxed.T @ (bent := restraint.matrix @ relaxed))
            kept = np.flatnonzero(energies > _NEGLIGIBLE * energies[-1])[-_MOST_PER_RESTRAINT:]
            added = np.hstack([added, bent @ ways[:, kept]])
        vectors, forces = (
            modes,
            np.reshape([free.body.sensor_row(s) for s in sensors], (-1, len(modes))).T,
        )
        for loads in (forces, forces[:, :0]):
            added = _orthonormal(solve(np.hstack([added, loads])), vectors, M)
            vectors, added = np.hstack([vectors, added]), M @ added
        return cls._on(free, vectors, model).compressed(count, vectors.T @ forces)

    @classmethod
    def of_vectors(cls, model: ModalModel, count: int, vectors: Array) -> Self:
        """The one that ``as_built`` gave before, from its ``vectors``."""
        free = released(model.body)
        return cls.as_drawn(model, count) if free is None else cls._on(free, vectors, model)

    @classmethod
    def _on(cls, free: Released, vectors: Array, model: ModalModel) -> Self:
        held = np.reshape(
            [vectors.T @ (r.matrix @ vectors) for r in free.restraints],
            (-1, *[vectors.shape[1]] * 2),
        )
        stiffness, mass = free.body.modal_stiffness(vectors), vectors.T @ (free.body.mass @ vectors)
        return cls(
            free.body,
            vectors,
            stiffness,
            mass,
            free.embedding @ model.shapes,
            free.restraints,
            held,
        )

    def compressed(self, count: int, rows: Array) -> Self:
        """Without the vectors that the lowest ``count`` modes never need: with the restraints
        loose, tight or by turns, and with or without heavy masses on the columns of ``rows``."""
        assert self.held is not None
        joint = np.array([restraint.kind == "joint" for restraint in self.restraints], dtype=bool)
        extremes = (np.where(joint, -0.9, 0.0), np.where(joint, 0.0, 1e3))
        alternate = np.arange(len(joint)) % 2 == 0
        settings = [*extremes, *(np.where(alternate, a, b) for a, b in (extremes, extremes[::-1]))]
        heavy = rows / np.maximum(np.sum(rows[:count] ** 2, axis=0), 1e-300) @ rows.T
        modes = [
            eigh(self.stiffness + np.tensordot(k, self.held, 1), self.mass + number % 2 * heavy)[1]
            for number, k in enumerate(settings)
        ]
        ways, sizes, _ = np.linalg.svd(
            np.hstack([V[:, :count] for V in modes]), full_matrices=False
        )
        return self.turned(ways[:, sizes > _UNUSED])

    def turned(self, ways: Array) -> Self:
        """In the coordinates whose unit vectors are the columns of ``ways``."""
        return replace(
            self,
            vectors=self.vectors @ ways,
            stiffness=ways.T @ self.stiffness @ ways,
            mass=ways.T @ self.mass @ ways,
            held=None if self.held is None else ways.T @ self.held @ ways,
        )


def _orthonormal(new: Array, old: Array, M: Array) -> Array:
    """What ``new`` adds to the mass-orthonormal ``old``, made mass-orthonormal too."""
    new = new / np.sqrt(np.maximum(np.einsum("ij,ij->j", new, M @ new), 1e-300))
    for least in (1e-12, 0.1):  # a second pass mends what rounding left
        new = new - old @ (old.T @ (M @ new))
        squares, ways = np.linalg.eigh(new.T @ (M @ new))
        new = new @ (ways[:, squares > least] / np.sqrt(squares[squares > least]))
    return new
