"""How well a layout can tell where a hit was, when nothing is known of the force's history."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.cluster.vq import vq

from structkf._values import Array, ComplexArray, IndexArray, Mask
from structkf.errors import InputError
from structkf.placement.node_sample import NodeSample, spread
from structkf.placement.spectra import HIT_CYCLES, ROLL_OFF, modal_response

_HITS = 32
# The share of a record that a fair model leaves unexplained. Points that fit within it are alike.
_MODEL_ERROR = 0.01


def trial_hits(
    node_sample: NodeSample, count: int = _HITS, among: Mask | bool = True
) -> IndexArray:
    """Points of the node sample that stand for equal shares of the part of the body that moves."""
    shapes = node_sample.shapes("displacement")
    if None not in shapes:
        raise InputError("This model has no usual direction for a hit. List the forces.")
    mobility = np.linalg.norm(shapes[None], axis=1)
    mobile = mobility > 0.05 * np.quantile(mobility, 0.9)
    free = np.flatnonzero(mobile & among if (mobile & among).any() else among)
    points = node_sample.points[free]
    centres = points[spread(points, count)]
    for _ in range(10):  # Lloyd's iteration, which draws the points in from the edges
        owner = vq(points, centres)[0]
        centres = np.array([points[owner == k].mean(axis=0) for k in np.unique(owner)])
    return free[np.unique(vq(centres, points)[0])]


def neighbourhood(node_sample: NodeSample) -> float:
    """Where that of a hit ends: a tenth of the body, or more if the waves are long."""
    points, modes = node_sample.points, node_sample.model.mode_count
    share = max(0.1, 0.6 * modes ** (-1 / min(points.shape[1], 2)))
    return share * float(np.linalg.norm(np.ptp(points, axis=0)))


@dataclass(frozen=True, eq=False)
class LocationBound:
    """Trial hits, each with any rival points that it could be taken for.

    The spectra are those of a record ``HIT_CYCLES / top`` seconds long under an exponential window.
    Sensors enter as ``gains``, (lines, sensors, modes): what they read, in units of their noise,
    of a force on each mode. ``pairs`` holds (hit, rival), as places in ``hits`` and the sample.
    """

    node_sample: NodeSample
    top: float
    hits: IndexArray
    pairs: IndexArray = field(default_factory=lambda: np.zeros((0, 2), dtype=np.int64))

    @cached_property
    def s(self) -> ComplexArray:
        """The complex frequencies, in rad/s."""
        return (2 + 2j * np.pi * (np.arange(HIT_CYCLES) + 0.5)) * self.top / HIT_CYCLES

    def gains(self, shapes: Array, derivatives: np.ndarray) -> ComplexArray:
        """The gains of sensors with these (sensors, modes) shapes, already divided by the noise."""
        motion = modal_response(self.node_sample.model, self.s, shapes.T).transpose(0, 2, 1)
        spectrum = np.exp(-((self.s.imag / (2 * np.pi * ROLL_OFF * self.top)) ** 2))
        spectrum /= np.sqrt(np.mean(spectrum**2))
        return motion * spectrum[:, None, None] * self.s[:, None, None] ** derivatives[:, None]

    def information(self, gains: ComplexArray) -> list[np.ndarray]:
        """What each sensor adds to the sums that ``errors`` takes, with the sensor first.

        With ``h`` the reading of a hit, ``g`` its gradient and ``r`` the reading of a rival, they
        are ``|h|^2``, ``g* h``, ``Re(g* g)``, ``|r|^2`` and ``r* h``.
        """
        gains = gains.transpose(1, 0, 2)
        h, r = (gains @ self._shapes[points].T for points in (self.hits, self.pairs[:, 1]))
        g = np.tensordot(gains, self._tangents[0], axes=(2, 2))
        return [
            np.abs(h) ** 2,
            g.conj() * h[..., None],
            (g.conj()[..., None] * g[..., None, :]).real,
            np.abs(r) ** 2,
            r.conj() * h[:, :, self.pairs[:, 0]],
        ]

    def errors(self, sums: list[np.ndarray]) -> Array:
        """The rms distance from each hit to where it is located, (layouts, hits).

        Its square is the Cramer-Rao bound for a Gaussian force of unknown spectrum, plus the
        squared distance to the worst rival times the chance of choosing that.
        """
        hh, gh, gg, rr, rh = sums
        variance = self._local_variance(hh, gh, gg)
        owner, rival = self.pairs.T
        confusion = self._gaps(owner, rival) ** 2 * _chance(hh[:, :, owner], rr, rh)
        for hit in np.unique(owner):
            variance[:, hit] += confusion[:, owner == hit].max(axis=1)
        return np.sqrt(variance)

    def doubles(self, sums: list[np.ndarray]) -> IndexArray:
        """The (hit, rival) points that one layout may well confuse, worst first."""
        hh, _, _, rr, rh = sums
        chance = _chance(hh[:, :, self.pairs[:, 0]], rr, rh)[0]
        chance *= self._gaps(*self.pairs.T) > self._far
        pairs = self.pairs[np.argsort(-chance)[: (chance > 0.02).sum()]]
        return np.column_stack([self.hits[pairs[:, 0]], pairs[:, 1]])

    def with_rivals(self, gains: ComplexArray) -> "LocationBound":
        """The same, with each hit's worst rival under this layout added where it matters."""
        everyone = gains @ self._shapes.T
        h = everyone[:, :, self.hits]
        hh, rr = ((np.abs(values) ** 2).sum(axis=1) for values in (h, everyone))
        rh = h.transpose(0, 2, 1) @ everyone.conj()
        chance = np.array(
            [_chance(hh[None, :, k, None], rr[None], rh[None, :, k])[0] for k in range(hh.shape[1])]
        )
        owners = np.arange(len(self.hits))
        gaps = self._gaps(owners[:, None], np.arange(len(self._shapes)))
        # Between the nodes of a continuous body, the bound already covers the neighbourhood.
        confusion = gaps**2 * chance * (gaps > self._far * self.node_sample.model.body.continuous)
        sums = [part.sum(axis=0, keepdims=True) for part in self.information(gains)]
        matters = confusion.max(axis=1) > 0.01 * self._local_variance(*sums[:3])[0]
        found = np.column_stack([owners, confusion.argmax(axis=1)])[matters]
        return replace(self, pairs=np.unique(np.vstack([self.pairs, found]), axis=0))

    def _local_variance(self, hh: Array, gh: ComplexArray, gg: Array) -> Array:
        weight = 2 / (1 + hh)
        J = np.einsum("nft,nftab->ntab", weight * hh, gg)
        J -= np.einsum("nfta,nftb->ntab", gh * weight[..., None], gh.conj()).real
        prior = 12 / self.node_sample.model.body.mesh.extent**2
        # Axes that are not free come last, as do their zero eigenvalues in this order.
        values = np.maximum(np.linalg.eigvalsh(J), 0)[..., ::-1]
        return (self._tangents[1] / (values + prior)).sum(axis=-1)

    def _gaps(self, owners: IndexArray, rivals: IndexArray) -> Array:
        points = self.node_sample.points
        return np.linalg.norm(points[self.hits[owners]] - points[rivals], axis=-1)

    @cached_property
    def _far(self) -> float:
        return neighbourhood(self.node_sample)

    @property
    def _shapes(self) -> Array:
        return self.node_sample.shapes("displacement")[None]

    @cached_property
    def _tangents(self) -> tuple[Array, Mask]:
        """The (hits, axes, modes) gradients, and the axes along which a hit is free to lie.

        A surface in space has one axis that is not, and a body of separate points has no axes.
        """
        model, points = self.node_sample.model, self.node_sample.points[self.hits]
        body, (count, size) = model.body, points.shape
        if not body.continuous:
            return np.zeros((count, 0, model.mode_count)), np.zeros((count, 0), dtype=bool)
        step = 1e-4 * body.mesh.extent
        ahead, behind = (
            body.nearest((points[:, None] + sign * step * np.eye(size)).reshape(-1, size))
            for sign in (1, -1)
        )
        U, lengths, _ = np.linalg.svd((ahead - behind).reshape(count, size, size))
        change = (model.shapes_at(ahead) - model.shapes_at(behind)).reshape(count, size, -1)
        free = lengths > 1.5 * step
        return U.transpose(0, 2, 1) @ change / np.where(free, lengths, np.inf)[..., None], free


def _chance(hh: Array, rr: Array, rh: ComplexArray) -> Array:
    """The chance of taking a hit for its rival, from (layouts, lines, pairs) sums.

    Chernoff's bound ``exp(-E / 4) / 2``, with ``E`` the energy that the rival cannot explain. No
    fall in the noise separates points whose readings differ by less than the model's error.
    """
    misfit = np.maximum(1 - (rh.real**2 + rh.imag**2) / _nonzero(hh * rr), 1e-12)
    energy = _nonzero((hh * misfit).sum(axis=1))
    heard = _nonzero(hh / (1 + hh))
    mean = (heard * misfit).sum(axis=1) / heard.sum(axis=1)
    return 0.5 * np.exp(-1 / (4 / energy + _MODEL_ERROR / mean))


def _nonzero(values: Array) -> Array:
    return np.maximum(values, 1e-150)
