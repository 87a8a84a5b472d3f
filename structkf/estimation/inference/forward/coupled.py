"""A structure whose damping couples its modes, or a chain: complex modes of small matrices.

Each of ``M``, ``Z`` and ``K`` is a constant plus terms ``value v v'``, and each value has a factor
of its own and one that its matrix shares. With ``Q(s) = s^2 M + s Z + K``, the modes solve
``Q(pole) psi = 0`` and are scaled to ``psi' dQ/ds psi = 1``, so
``inv(Q) = sum(psi psi' / (s - pole))``.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import eigh

from structkf._values import Array, ComplexArray
from structkf.channels import Sensor
from structkf.estimation.inference.forward.modes import ModalDynamics, Modes, Slopes
from structkf.estimation.inference.forward.places import Surface
from structkf.estimation.inference.forward.skin import Skin
from structkf.estimation.priors import structure as priors
from structkf.estimation.priors.parameters import Parameters
from structkf.estimation.priors.tolerances import Tolerances
from structkf.fem.chain.chain import Chain
from structkf.fem.structure import derivative_of
from structkf.modal.model import ModalModel

_POWERS = {"stiffness": 0, "damping": 1, "mass": 2}  # of s, in Q


class Coupled(ModalDynamics):
    """All modes of ``model``. The unknowns are the shared ``parameters``, then the terms' own.

    The terms are the masses, springs and dashpots of a chain that kept all its modes, and each
    mode's stiffness and damping. No pole is slower than ``slowest``, in rad/s.
    """

    def __init__(
        self,
        model: ModalModel,
        sensors: Sequence[Sensor],
        tolerances: Tolerances,
        *,
        slowest: float,
    ) -> None:
        self.model, body, n = model, model.body, model.mode_count
        self.surface = Surface(Skin.of(body), model.shapes)
        self.truncated = body.continuous or n < body.dof_count
        self._rows, self._slowest = model.sensor_shapes(sensors), slowest
        self._orders = np.array([derivative_of(sensor.quantity) for sensor in sensors])[:, None]
        w, Z = model.angular_frequencies, model.damping_matrix
        shared = [*priors.material(tolerances, thin=False)[:2], *priors.damping(tolerances)]
        self.parameters = Parameters(shared)
        Z = Z + np.diag(
            2 * priors.LEAST_DAMPING * w * (Z.diagonal() == 0) * bool(tolerances.damping)
        )
        terms = {"frequency": ("stiffness", np.eye(n), w**2, 2 * tolerances.frequency)}
        if isinstance(body, Chain) and not self.truncated:
            drifts, spread = body.drift_rows @ model.shapes, tolerances.storey
            terms = {
                "masses": ("mass", model.shapes, np.asarray(body.masses), spread),
                "springs": ("stiffness", drifts, np.asarray(body.stiffnesses), spread),
                "dashpots": ("damping", drifts, np.asarray(body.dampings), tolerances.damping),
            }
        # Only this much of a mode's damping can go without making the whole matrix indefinite.
        rest = Z - sum(V.T * x @ V for kind, V, x, _ in terms.values() if kind == "damping")
        sizes = np.sqrt(np.maximum(rest.diagonal(), 0))
        own = rest / np.outer(*[np.where(sizes > 0, sizes, np.inf)] * 2)
        free = np.clip(np.linalg.eigvalsh(own)[0], 0, 1) * sizes**2
        terms["damping"] = ("damping", np.eye(n), free, tolerances.damping)
        self._constants = np.array([np.diag(w**2), Z, np.eye(n)])
        self._vectors = np.vstack([V for _, V, _, _ in terms.values()])
        counts = [len(values) for _, _, values, _ in terms.values()]
        self._values = np.concatenate([values for _, _, values, _ in terms.values()])
        self._powers = np.repeat([_POWERS[kind] for kind, *_ in terms.values()], counts)
        self._spreads = np.repeat([spread for *_, spread in terms.values()], counts)
        self.size = len(shared) + sum(counts)
        self.groups = dict(
            zip(terms, np.split(np.arange(3, self.size), np.cumsum(counts)[:-1]), strict=True)
        )

    def factors(self, u: Array) -> tuple[Array, Array]:
        """The factors that K, Z and M share, and each term's own."""
        shared = self.parameters.values(u[:3])[0][[0, 2, 1]]
        return shared, np.exp(np.clip(self._spreads * u[3:], -8, 8))

    def parts(self, group: str, u: Array, spread: Array) -> list[tuple[float, float]]:
        """The values of a group's terms, and their standard deviations under this root."""
        if group not in self.groups:
            return []
        own, (shared, factors) = self.groups[group] - 3, self.factors(u[: self.size])
        power = self._powers[own[0]]
        common = np.divide(*self.parameters.values(u[:3])[::-1])[:, None] * spread[:3]
        shares = self._spreads[own, None] * spread[own + 3] + common[[0, 2, 1][power]]
        values = shared[power] * self._values[own] * factors[own]
        return list(zip(values, values * np.linalg.norm(shares, axis=1), strict=True))

    def modes(self, u: Array) -> Modes:
        """One of each conjugate pair, and every real pole."""
        K, Z, M = matrices = self._matrices(u)
        n, scale = len(K), np.sqrt(np.maximum(K.diagonal(), self._slowest**2))
        lower = -np.linalg.solve(M, np.hstack([(K + self._slowest**2 * M) / scale, Z]))
        poles, vectors = np.linalg.eig(np.vstack([np.hstack([0 * K, np.diag(scale)]), lower]))
        order = np.argsort(np.abs(poles), kind="stable")
        poles, psi = poles[order] + 0j, vectors[:n, order] / scale[:, None] + 0j
        psi /= np.sqrt((psi * (2 * poles * (M @ psi) + Z @ psi)).sum(axis=0))
        kept = poles.imag >= 0
        states = psi[:, kept] * np.where(poles[kept].imag > 0, 2, 1)
        outputs = self._rows @ states * poles[kept] ** self._orders
        direct = (self._orders == 2) * np.linalg.solve(M, self._rows.T).T
        slopes = partial(self._slopes, u, matrices, poles, psi)
        return Modes(poles[kept], outputs, psi[:, kept], direct, states, slopes)

    def updated(self, u: Array) -> tuple[ModalModel, Array]:
        """In the real modes of the new mass and stiffness."""
        K, Z, M = self._matrices(u)
        squares, V = eigh(K, M)
        frequencies = np.sqrt(np.maximum(squares, 0)) * (self.model.frequencies > 0) / (2 * np.pi)
        Z = V.T @ Z @ V
        np.fill_diagonal(Z, np.maximum(Z.diagonal(), 0))
        changes = {"frequencies": frequencies, "damping_matrix": Z, "shapes": self.model.shapes @ V}
        return replace(self.model, **changes), V.T @ M  # type: ignore[arg-type]

    def _matrices(self, u: Array) -> Array:
        shared, own = self.factors(u)
        changes = self._values * (own - 1)
        V = self._vectors
        added = [V.T * (changes * (self._powers == power)) @ V for power in range(3)]
        return shared[:, None, None] * (self._constants + added)

    def _slopes(
        self, u: Array, matrices: Array, poles: ComplexArray, psi: ComplexArray, shapes: Array
    ) -> Slopes:
        kept, p = poles.imag >= 0, len(self._rows)
        own, seen = poles[kept], np.vstack([self._rows, shapes]) @ psi
        gaps = poles[:, None] - own
        inverse = gaps.conj() / (np.abs(gaps) ** 2 + np.abs(1e-6 * own) ** 2)
        (shared, factors), powers = self.factors(u), np.append([0, 2, 1], self._powers)[:, None]
        logarithms = np.divide(*self.parameters.values(u[:3])[::-1])
        wholes = logarithms[:, None, None] * matrices[[0, 2, 1]]
        sizes = shared[self._powers] * self._values * factors * self._spreads
        whole, along = psi.T @ wholes @ psi[:, kept], self._vectors @ psi
        through = (along[:, None] * seen) @ inverse * (sizes[:, None] * along[:, kept])[:, None]
        mixed = np.concatenate([seen @ (whole * inverse), through])
        diagonal = np.vstack(
            [whole[:, kept].diagonal(axis1=1, axis2=2), sizes[:, None] * along[:, kept] ** 2]
        )
        d_poles = -diagonal * own**powers
        seen = seen[:, kept]
        d_seen = mixed * (own**powers)[:, None] + seen * (powers * d_poles / own / 2)[:, None]
        growth = self._orders * (d_poles / own)[:, None]
        d_outputs = (
            (d_seen[:, :p] + seen[:p] * growth) * own**self._orders * np.where(own.imag > 0, 2, 1)
        )
        rows, loads = (np.linalg.solve(matrices[2], x.T).T for x in (self._rows, shapes))
        d_direct = np.zeros((self.size, p, len(shapes)))
        d_direct[1] = -rows @ wholes[1] @ loads.T
        lumps = (sizes * (self._powers == 2))[:, None] * (self._vectors @ rows.T)
        d_direct[3:] = -lumps[:, :, None] * (self._vectors @ loads.T)[:, None]
        return Slopes(d_poles, d_outputs, d_seen[:, p:], (self._orders == 2) * d_direct)
