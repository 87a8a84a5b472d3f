"""One account of a stretch by lasting loads, in Whittle's likelihood of its lines.

    Y = H U + (free vibration) + E

holds exactly for the lines of any stretch, if the free vibration starts from the difference between
the first state and the last. The loads' lines are integrated out one by one. That state and the
tones are the few linear unknowns that remain.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.fft import irfft
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dtrtri

from structkf._values import Array, ComplexArray, IndexArray
from structkf.estimation.inference.spectral.lines import Lines
from structkf.estimation.inference.spectral.transfers import Transfers
from structkf.estimation.inference.survey import AUDIBLE
from structkf.estimation.inference.unknowns import Source, Unknowns
from structkf.estimation.priors.discrepancy import Discrepancy
from structkf.estimation.priors.gaussian import factor_positive
from structkf.estimation.priors.lasting import Lasting
from structkf.estimation.priors.sensors import resolves_hum

_ALL = slice(None)
_KEPT = 0.1  # of an error that only scales a load: what still guards the response's zeros
_UNREAD = 1e12  # times a sensor's power: the variance of a line that says nothing
_LEAST_FREEDOM = 0.05  # of a line: what is counted as left to misfit, however free the loads are


class Sight(NamedTuple):
    """What the readings say of a load's lines, less its tones: unbiased estimates, whose variance
    is its spectrum times ``growth``, plus ``noise``."""

    lines: ComplexArray
    noise: Array
    growth: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class SpectralHypothesis(Unknowns[Lasting]):
    """Model error has the ``discrepancy``'s share of ``power``, (sensors, lines). In a ``rough``
    account that is the readings' own, and the loads are free on every line. A structure that
    ``has_rung`` is fitted to the free vibration with which tones began, and its error is even.

    Arrays have the lines last. The linear unknowns are standardised: the tones', then the state's.
    """

    lines: Lines
    discrepancy: Discrepancy
    power: Array
    least_error: float = 0.0
    rough: bool = False
    final: bool = False
    has_rung: bool = False

    def changed(self, **changes: Any) -> Self:
        """With other priors of the same system and places, so that the transfers can be kept."""
        new = replace(self, **changes)
        new.__dict__.update({key: getattr(self, key) for key in ("transfers", "H", "envelopes")})
        return new

    @cached_property
    def transfers(self) -> Transfers:
        """Of the system, on these lines."""
        return Transfers(self.instance, self.lines, self.lines.s)

    def at_tones(self, prior: Lasting) -> Transfers:
        """And at a load's tones."""
        frequencies = np.array([tone.frequency for tone in prior.tones]) / self.lines.survey.step
        return Transfers(self.instance, self.lines, 2j * np.pi * frequencies)

    @cached_property
    def H(self) -> ComplexArray:
        """The frequency response to each source, (sources, sensors, lines)."""
        shape = len(self.sources), *self.power.shape
        return np.reshape([self.transfers.of(source) for source in self.sources], shape)

    @cached_property
    def envelopes(self) -> Array:
        """The power that the error of each of those goes with.

        With no sensor to spare, an error in proportion to the response only scales the load. That
        is no reason to shrink the ``final`` estimate, and is left to its band.
        """
        each = [self.transfers.envelope(*pair) for pair in zip(self.sources, self.H, strict=True)]
        found = self.lines.alike(np.reshape(each, self.H.shape))
        if self.final and not self.is_determined:
            return found - (1 - _KEPT) * np.minimum(found, np.abs(self.H) ** 2)
        return found

    @property
    def sought(self) -> slice:
        """The unknown sources, which follow the known ones."""
        return slice(len(self.system.known), None)

    @property
    def priors(self) -> list[Lasting]:
        """Of the unknown sources."""
        return [source.prior for source in self.sources if source.prior is not None]

    @cached_property
    def spectra(self) -> Array:
        """Of the unknown sources, (sources, lines)."""
        return np.reshape([p.spectrum.variances for p in self.priors], (-1, len(self.lines.s)))

    @cached_property
    def noise(self) -> Array:
        """The variance of the sensors' own noise and interference."""
        lines, found = self.lines, self.discrepancy
        bare = found.variance(lines.banded(0 * self.power), np.zeros(1))
        return (
            lines.unbanded(bare)
            + self._picked_up
            + _UNREAD * ~lines.read * lines.sizes[:, None] ** 2
        )

    @cached_property
    def levels(self) -> Array:
        """The variance of the model error for a ``power`` of 1. A model that has some
        ``least_error`` where the structure is loud is no better where it is not."""
        lines, found = self.lines, self.discrepancy
        bare = replace(found, floor=0 * found.floor)
        levels = lines.unbanded(bare.variance(lines.banded(1 + 0 * self.power), np.zeros(1)))
        return np.maximum(levels, self.least_error**2)

    @cached_property
    def variance(self) -> Array:
        """Of ``E``."""
        return self.noise + self.levels * self.power

    def whiten(
        self, X: ComplexArray, lines: IndexArray | slice = _ALL, *, across: bool = False
    ) -> ComplexArray:
        """(sensors, terms, lines) in units of the lines' covariance, or else only the part
        ``across`` the responses to the unknown loads."""
        X = X / np.sqrt(self.variance[:, None, lines])
        for axis, square in zip(*(x[..., lines] for x in self._axes), strict=True):
            along = np.einsum("ik,ijk->jk", axis.conj(), X)
            X -= axis[:, None] * (along if across else along * (1 - 1 / np.sqrt(1 + square)))
        return X

    def weighed(self, X: ComplexArray) -> ComplexArray:
        """(sensors, lines) times the inverse of that covariance."""
        root = np.sqrt(self.variance)
        return self.whiten(root[:, None] * self.whiten(X[:, None]))[:, 0] / root

    @cached_property
    def spans(self) -> list[slice]:
        """Where each unknown source's tones lie in the linear unknowns, the blurs, and the
        state."""
        sizes = [len(prior.waves) for prior in self.priors]
        bounds = np.cumsum([0, *sizes, self.lines.blurs.shape[1], 2 * len(self.state_sizes)])
        return [slice(a, b) for a, b in pairwise(bounds)]

    @cached_property
    def state_sizes(self) -> Array:
        """The standard deviation of each mode's state."""
        assert self.motion is not None
        return np.sqrt(self.motion) * self.transfers.units

    @cached_property
    def design(self) -> ComplexArray:
        """The response to each linear unknown, (sensors, unknowns, lines)."""
        parts = []
        for source, H, prior in zip(self.unknown, self.H[self.sought], self.priors, strict=True):
            # A tone goes on beyond the stretch, so its skirts have the response at its own
            # frequency.
            own = self.at_tones(prior).of(source)
            tones = np.einsum("hit,htwk->itwk", [own, own.conj()], prior.halves)
            parts += [
                tones.reshape(len(H), -1, H.shape[1]),
                H[:, None] * prior.columns[prior.tonal :],
            ]
        free = self.transfers.free(self.instance.outputs * self.state_sizes)
        return np.concatenate([*parts, self.lines.blurs, free], axis=1)

    @cached_property
    def target(self) -> ComplexArray:
        """The readings, less the response to the known loads."""
        inputs = self.lines.inputs
        return self.lines.observed - np.einsum("jik,jk->ik", self.H[: len(inputs)], inputs)

    @cached_property
    def whitened(self) -> ComplexArray:
        """The design in units of the lines' covariance, with their weights."""
        return self.whiten(self.design) * np.sqrt(self.weights)

    @cached_property
    def factor(self) -> tuple[Array, bool]:
        """Cholesky's, of the linear unknowns' posterior precision."""
        information = inner(self.whitened, self.whitened)
        return factor_positive(information + np.eye(len(information)))

    @cached_property
    def spread(self) -> Array:
        """``F`` of their covariance ``F' F``."""
        return np.tril(dtrtri(self.factor[0], lower=1)[0])

    @cached_property
    def amplitudes(self) -> Array:
        """The linear unknowns at their best."""
        score = inner(self.whitened, self.whiten(self.target[:, None]) * np.sqrt(self.weights))[
            :, 0
        ]
        return cho_solve(self.factor, score, check_finite=False)

    @cached_property
    def residual(self) -> ComplexArray:
        """What the known loads and the linear unknowns leave."""
        return self.target - self.amplitudes @ self.design

    @cached_property
    def pulls(self) -> ComplexArray:
        """That times the inverse of its covariance."""
        return self.weighed(self.residual)

    @cached_property
    def left(self) -> ComplexArray:
        """What all loads leave: the estimate of ``E``."""
        return self.variance * self.pulls * self.lines.read

    @cached_property
    def filters(self) -> ComplexArray:
        """``inv(covariance) H`` of each unknown source."""
        sought = self.H[self.sought]
        return np.reshape([self.weighed(H) for H in sought], sought.shape)

    @cached_property
    def sights(self) -> Array:
        """``H' inv(covariance) H`` of each. Times the spectrum, it is Wiener's gain."""
        return np.maximum(
            _along(self.filters, self.H[self.sought]).real, np.finfo(float).tiny ** 0.5
        )

    @cached_property
    def random(self) -> ComplexArray:
        """The unknown loads' lines at their best, less their tones."""
        return self.spectra * _along(self.H[self.sought], self.pulls)

    @cached_property
    def steady(self) -> ComplexArray:
        """The lines of each known load, and then of each unknown one's tones."""
        pairs = zip(self.priors, self.spans, strict=False)
        return np.vstack([self.lines.inputs, *(self.amplitudes[s] @ p.columns for p, s in pairs)])

    @cached_property
    def loads(self) -> ComplexArray:
        """The unknown loads' lines at their best."""
        return self.steady[self.sought] + self.random

    @property
    def histories(self) -> Array:
        """And their samples."""
        return irfft(self.loads, self.lines.length, norm="ortho") + self.ramps

    @cached_property
    def ramps(self) -> Array:
        """The samples of the unknown loads that the gauges' ramps stand for."""
        roots = np.sqrt(self.noise[:, 0] + self.levels[:, 0] * self.lines.ramps**2)
        sizes = np.linalg.lstsq(
            (self.H[self.sought, :, 0].real / roots).T, self.lines.ramps / roots
        )
        return np.outer(sizes[0], np.linspace(-0.5, 0.5, self.lines.length))

    @cached_property
    def state(self) -> ComplexArray:
        """Each mode's first state less its last."""
        return self.state_sizes * ([1, 1j] @ self.amplitudes[self.spans[-1]].reshape(2, -1))

    def sight(self, number: int) -> Sight:
        """Of an unknown source, with the others integrated out."""
        sight, spectrum = self.sights[number], self.spectra[number]
        error = self.levels * self.envelopes[self.sought][number]
        own = (np.abs(self.filters[number]) ** 2 * error).sum(axis=0) / sight**2
        bare = (np.abs(self.filters[number]) ** 2 * self.noise).sum(axis=0) / sight**2
        lines = _along(self.H[self.sought][number][None], self.pulls)[0] / sight
        mimicked = np.einsum("ik,ijk->jk", self.filters[number].conj(), self.design) / sight
        doubt = (np.abs(self.spread @ mimicked) ** 2).sum(axis=0)
        return Sight(lines, np.maximum(1 / sight - spectrum * (1 + own), bare) + doubt, 1 + own)

    @cached_property
    def freedom(self) -> Array:
        """The share of each line's error that the loads cannot take up, (sensors, lines)."""
        axes, squares = self._axes
        taken = np.einsum("jik,jk->ik", np.abs(axes) ** 2, squares / (1 + squares))
        return np.maximum(1 - taken, 0) * self.lines.read

    @cached_property
    def costs(self) -> Array:
        """The negative log likelihood of each line, at the best linear unknowns."""
        determinant = np.log(np.pi * self.variance).sum(axis=0) + np.log1p(self._axes[1]).sum(
            axis=0
        )
        return (self.residual.conj() * self.pulls).real.sum(axis=0) + determinant

    @cached_property
    def weights(self) -> Array:
        """Of the lines' likelihoods."""
        return self.lines.weights(np.mean(1 - self.noise / self.variance, axis=0))

    def cost(self, weights: Array) -> float:
        """The negative log posterior of the non-linear unknowns, with the lines so weighted."""
        (offset, precision), z = self.prior, self.amplitudes
        return float(weights @ self.costs + (z @ z + offset @ precision @ offset) / 2)

    @property
    def is_determined(self) -> bool:
        """Whether a sensor is to spare. If none is, the loads can explain any readings."""
        return len(self.unknown) < len(self.system.orders)

    @cached_property
    def loudness(self) -> float:
        """The power of the readings over that of the noise."""
        return float(np.mean(self.lines.sizes**2 / self.lines.survey.floor))

    @cached_property
    def shares(self) -> list[float]:
        """The rms of each unknown source's response, over that of the readings."""
        lines, responses = self.lines, self.H[self.sought] * self.loads[:, None]
        powers = np.abs(responses) ** 2 * lines.read / lines.sizes[:, None] ** 2
        return [float(np.sqrt(power.mean())) for power in powers]

    @cached_property
    def unexplained(self) -> Array:
        """For each sensor, the square of the share of its readings that is left beyond the noise.

        It is read across the loads' responses, where their priors play no part, if they leave room.
        """
        lines, found, left, freedom = self.lines, self.discrepancy, self.left, self.freedom
        if self.is_determined:
            across = self.whiten(self.residual[:, None], across=True)[:, 0]
            left = across * np.sqrt(self.variance) * lines.read
            freedom = (1 - (np.abs(self._axes[0]) ** 2).sum(axis=0)) * lines.read
        noise = np.minimum(self.noise, self._picked_up + AUDIBLE * found.surveyed[:, None])
        chance = 1 + 3 / np.sqrt(freedom.sum() + 1)
        excess = np.sum(np.abs(left) ** 2 - chance * freedom * noise, axis=1)
        whole = np.maximum(freedom, _LEAST_FREEDOM) * np.maximum(np.abs(lines.observed) ** 2, noise)
        return np.minimum(excess / np.sum(whole * lines.read, axis=1), 1)

    @property
    def resolves_hum(self) -> bool:
        """Whether the stretch is long enough to tell 50 Hz from 60 Hz."""
        return resolves_hum(self.lines.length * self.lines.survey.step)

    def sensor_fits(self) -> tuple[Array, Array]:
        """What each sensor read, and what the fit leaves of that, as samples."""
        lines = self.lines
        both = irfft([lines.observed * lines.read, self.left], lines.length, norm="ortho")
        return both[0], both[1]

    def visibility(self, source: Source[Lasting]) -> Array:
        """How much the sensors would read of each mode, if an unknown source drove all alike."""
        q = self.transfers.gains[0] * self.loads[self.unknown.index(source)]
        rows = self.instance.outputs / self.lines.sizes[:, None]
        return np.linalg.norm(q, axis=1) * np.linalg.norm(rows, axis=0)

    @cached_property
    def _picked_up(self) -> Array:
        """The variance of each sensor's drift and hum."""
        lines = self.lines
        return np.outer(lines.sizes**2, self.discrepancy.interference @ lines.interference)

    @cached_property
    def _axes(self) -> tuple[ComplexArray, Array]:
        """The unit vectors, (loads, sensors, lines), along which the loads add these variances."""
        G = self.H[self.sought] * np.sqrt(self.spectra[:, None] / self.variance)
        if len(G) > 1:
            axes, sizes, _ = np.linalg.svd(G.T, full_matrices=False)
            return axes.T * (sizes.T > 0)[:, None], sizes.T**2
        sizes = np.linalg.norm(G, axis=1)
        return G / np.where(sizes > 0, sizes, 1.0)[:, None], sizes**2


def inner(A: ComplexArray, B: ComplexArray) -> Array:
    """``2 Re(A' B)`` over the sensors and the lines, for arrays of (sensors, terms, lines)."""
    a, b = (np.ascontiguousarray(X).view(float) for X in (A, B))
    return 2 * sum((x @ (x if A is B else y).T for x, y in zip(a, b, strict=True)), np.zeros(()))


def usual(weights: Array) -> float:
    """The weight of what belongs to no one line."""
    return float(np.exp(np.log(weights[weights > 0]).mean()))


def _along(rows: ComplexArray, X: ComplexArray) -> ComplexArray:
    return (rows.conj() * X).sum(axis=1)
