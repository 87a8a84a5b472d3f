"""A non-linear chain as it was built, by the likelihood of the extended Kalman filter.

The unknowns are the factors that all springs share on each part of their force. A record shows them
only in proportion to the masses, so those are the measure, and their own doubt is left to the band.
What each spring and each sensor is off by on its own is noise, whose size is learned too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from structkf._values import Array
from structkf.errors import EstimationError
from structkf.estimation.inference.laplace import DAMPINGS
from structkf.estimation.inference.reading.learned import TAUGHT
from structkf.estimation.priors.discrepancy import TEMPERATURE
from structkf.estimation.priors.parameters import Parameters
from structkf.estimation.priors.sensors import gain_tolerance
from structkf.estimation.priors.structure import spring_parts
from structkf.estimation.priors.tolerances import Tolerances
from structkf.estimation.result import Learned
from structkf.fem.chain.chain import Chain
from structkf.fem.chain.spring_law import SpringLaw
from structkf.filters.base import Estimator
from structkf.filters.estimate import Estimate
from structkf.filters.noise import excerpt

_EXCERPT = 256  # samples, of which each step filters one copy for each unknown
_STEPS = 6
_SMALL = 0.01  # of a prior's standard deviation: the step of a difference
_SETTLED = 1.0  # a promise that moves the factors by about their own doubt
_SHARES = (0.1, 1.0)  # of a tolerance: the sizes of such noise that are tried, beside none
_NAMES = {
    "stiffnesses": ("stiffness", "the stiffness"),
    "dampings": ("damping", "the damping"),
    "cubic_stiffnesses": ("chain-nonlinearity", "the cubic stiffness"),
    "cubic_dampings": ("chain-nonlinearity", "the cubic damping"),
    "laws": ("chain-nonlinearity", "the force of the spring laws"),
}


@dataclass(frozen=True, eq=False)
class ChainFit:
    """The ``drawn`` filter on the chain whose ``parameters`` are at ``u``, for the readings ``y``
    under the ``known`` loads. The log likelihood is divided by the ``temperature``."""

    drawn: Estimator
    parameters: Parameters
    u: Array
    y: Array
    known: Array | None
    temperature: float = TEMPERATURE

    @classmethod
    def of(cls, drawn: Estimator, y: Array, known: Array | None, tolerances: Tolerances) -> Self:
        """The likeliest chain for the loudest stretch of a record that starts from rest."""
        chain: Chain = drawn.system.chain  # type: ignore[attr-defined]
        parts = [p for p in spring_parts(tolerances) if p.spread and np.any(getattr(chain, p.kind))]
        rows = excerpt(y, drawn.covariance("measurement_variance").diagonal(), _EXCERPT)
        known = None if known is None else known[rows]
        fit = loose = cls(drawn, Parameters(parts), np.zeros(len(parts)), y[rows], known)._settled()
        if fit.estimate is None:
            return fit
        for name, variance in fit._own_errors(tolerances).items():
            least = getattr(drawn, name)
            noisier = (replace(loose.drawn, **{name: least + x**2 * variance}) for x in _SHARES)
            trials = [replace(loose, drawn=each) for each in noisier if variance.any()]
            loose = max([loose, *trials], key=lambda trial: trial._likelihood)
        if loose is fit:
            return fit
        # Those errors are the same at every sample, so each sensor shows them only once.
        gain = 2 * (loose._likelihood - fit._likelihood) / y.shape[1]
        return replace(loose, temperature=TEMPERATURE + gain)._settled()

    @cached_property
    def chain(self) -> Chain:
        """With these factors."""
        chain, changes = self.drawn.system.chain, dict[str, Any]()  # type: ignore[attr-defined]
        for part, factor in zip(
            self.parameters.items, self.parameters.values(self.u)[0].tolist(), strict=True
        ):
            own = getattr(chain, part.kind)
            laws = part.kind == "laws"
            changes[part.kind] = [_scaled(law, factor) for law in own] if laws else factor * own
        return replace(chain, **changes)

    @cached_property
    def estimator(self) -> Estimator:
        """The filter on that chain."""
        system: Any = self.drawn.system
        return replace(self.drawn, system=replace(system, chain=self.chain))

    @cached_property
    def estimate(self) -> Estimate | None:
        """Of the readings. None if the filter diverges."""
        try:
            return self.estimator.run(self.y, self.known)
        except EstimationError:
            return None

    @cached_property
    def cost(self) -> float:
        """The negative log posterior, with the innovations' covariance at its likeliest."""
        if self.estimate is None:
            return np.inf
        evidence = -len(self.y) * np.log(self._root.diagonal()).sum()
        return float(self.u @ self.u / 2 - evidence / self.temperature)

    def learned(self) -> Iterator[Learned]:
        """Each factor that the record narrowed down."""
        if self.estimate is None:
            return
        widths = np.sqrt(np.linalg.inv(self._normal[0]).diagonal())
        for part, value, slope, width in zip(
            self.parameters.items, *self.parameters.values(self.u), widths, strict=True
        ):
            if width < TAUGHT:
                kind, name = _NAMES[part.kind]
                yield Learned(
                    kind=kind, name=name, value=value, std=slope * width, unit="times the drawn"
                )

    @property
    def _likelihood(self) -> float:
        return -np.inf if self.estimate is None else self.estimate.log_likelihood or -np.inf

    @property
    def _innovations(self) -> Array:
        assert self.estimate is not None
        return np.nan_to_num(self.estimate.innovations)

    @cached_property
    def _root(self) -> Array:
        """Cholesky's of the innovations' covariance, whose prior is the noise, worth a sample for
        each sensor."""
        noise = self.drawn.covariance("measurement_variance")
        squares = self._innovations.T @ self._innovations + len(noise) * noise
        return cholesky(squares / (len(self.y) + len(noise)), lower=True)

    @cached_property
    def _normal(self) -> tuple[Array, Array]:
        """The precision and the right side of Gauss and Newton's equations."""

        def whitened(fit: Self) -> Array:
            found = (self if fit.estimate is None else fit)._innovations
            return solve_triangular(self._root, found.T, lower=True).ravel()

        count, e = len(self.u), whitened(self)
        near = [whitened(replace(self, u=self.u + step)) for step in _SMALL * np.eye(count)]
        J = (np.reshape(near, (count, len(e))) - e) / _SMALL
        return J @ J.T / self.temperature + np.eye(count), -J @ e / self.temperature - self.u

    def _settled(self) -> Self:
        """After Levenberg and Marquardt's steps."""
        fit = self
        for _ in range(_STEPS * (self.estimate is not None)):
            precision, pull = fit._normal
            if pull @ np.linalg.solve(precision, pull) / 2 < _SETTLED:
                break
            damped = (precision + x * np.diag(precision.diagonal()) for x in DAMPINGS[:3])
            steps = (cast(Array, np.linalg.solve(matrix, pull)) for matrix in damped)
            trials = (replace(fit, u=fit.parameters.stepped(fit.u, step)) for step in steps)
            if (better := next((t for t in trials if t.cost < fit.cost), None)) is None:
                break
            fit = better
        return fit

    def _own_errors(self, tolerances: Tolerances) -> dict[str, Array]:
        """The variances of the states and the readings, if each spring's force and each sensor's
        gain is off by its tolerance."""
        assert self.estimate is not None and self.estimate.states is not None
        system: Any = self.estimator.system
        chain, states = system.chain, self.estimate.states
        powers = np.mean(chain.spring_forces(states[:, ::2], states[:, 1::2]) ** 2, axis=0)
        kicks = powers @ abs(chain.drift_rows) * (system.step / chain.masses) ** 2
        gains = np.array([gain_tolerance(sensor, tolerances) for sensor in system.sensors])
        return {
            "process_variance": np.kron(tolerances.storey**2 * kicks, [0, 1]),
            "measurement_variance": gains**2 * np.mean(np.nan_to_num(self.y) ** 2, axis=0),
        }


def _scaled(law: SpringLaw, factor: float) -> SpringLaw:
    trees = ("force", "stiffness", "damping")
    return replace(law, **{name: ("mul", factor, getattr(law, name)) for name in trees})  # type: ignore[arg-type]
