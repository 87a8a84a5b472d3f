"""How much to regularise each line, chosen by the marginal likelihood of the record.

The spectra of the readings are taken as independent from line to line, with the covariance

    C = H S H* + R          R[i] = noise[i] + drift[i] / f^2 + sum over j of D[i, j] S[j]

``S`` is each load's smooth spectrum. ``D`` is the variance of the error in the FRFs: a share of
their square at that line, and a share of their mean square. The second is the water level of
classical deconvolution, which bounds the inverse where the model has a notch or has fallen off.
Only a sensor that is blind at 0 Hz has a drift, since another's cannot be told from a slow load.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from structkf._values import Array, ComplexArray, IndexArray
from structkf.estimation.frf.lines import Inverse, times

# A spectrum's knots are a third of an octave apart, and far enough for its level to be read.
_BAND_RATIO, _LEAST_LINES = 2 ** (1 / 3), 8
# The rms error of FRFs from a rough model, over their size at a line and over their rms. With no
# more sensors than loads a record says little about these. The second is also the highest water
# level: one raised further to explain lines where no load acts would cut into those where it does.
_TYPICAL_ERRORS = np.array([0.05, 0.1])
# Those of a model that is taken as exact, which still lacks the modes above its highest.
_LEAST_ERRORS = np.array([1e-3, 1e-3])
# The priors' standard deviations, in natural logarithms of power: of a spectrum from one knot to
# the next, and of the errors about the typical.
_SPECTRUM_STEP, _ERROR_SPREAD = 0.7, 0.5
# The same of a sensor's noise, and of its drift at the first line, about the record's floor. That
# is read to about a tenth. What the model lacks may add to it, but noise seldom lies under it.
_SPREAD_UNDER, _SPREAD_OVER = np.array([[0.1], [5.0]]), np.array([[1.0], [5.0]])
# The fit reads this many of each band's strongest lines, and as many to stand for the rest.
_LINES_READ = 32
# Each power stays within 80 dB of its first guess, which keeps the inverse well within float64.
_REACH = np.log(1e8)
# The first guess of a load comes from the power above twice the floor, or is 20 dB under the floor.
_CLEAR, _FAINT = 2.0, 0.01
_MOST_STEPS = 150


@dataclass(frozen=True, eq=False)
class Regularisation:
    """The powers that weight the inversion.

    ``spectra`` is ``S``, (lines, loads). ``noise`` is (lines, channels), with the drift, and
    ``errors`` holds the two shares that make up ``D``.
    """

    spectra: Array
    noise: Array
    errors: Array

    @classmethod
    def likeliest(
        cls, H: ComplexArray, Y: ComplexArray, scales: Array, floor: Array, *, exact: bool
    ) -> "Regularisation":
        """For FRFs with their ``error_scales``, and spectra with about this ``floor`` of noise.

        FRFs that are said to be ``exact`` are expected to have next to no error.
        """
        knots = _knots(len(Y))
        rows, weights = _sampled(Y, knots)
        hats = np.column_stack([np.interp(rows, knots, unit) for unit in np.eye(len(knots))])
        colours, typical = _noise_colours(H), _LEAST_ERRORS if exact else _TYPICAL_ERRORS
        fit = _Fit(
            H[rows], Y[rows], scales[:, rows], colours[:, rows], hats, weights, floor, typical
        )
        levels, noise, errors = fit.parts(fit.best())
        spectra = [np.interp(np.arange(len(Y)), knots, column) for column in levels.T]
        return cls(
            np.exp(spectra).T, (np.exp(noise)[:, None] * colours).sum(axis=0), np.exp(errors)
        )

    def frf_error(self, scales: Array) -> Array:
        """The power (lines, channels) that the error of FRFs with these ``error_scales`` gives."""
        return np.einsum("e,efij,fj->fi", self.errors, scales, self.spectra)


def error_scales(H: ComplexArray, quantities: Sequence[str | None]) -> Array:
    """What the two shares of ``D`` are shares of, (2, lines, channels, loads).

    A wrong mode shape errs as much at a node as elsewhere, so the channels that read one quantity
    share their mean. A channel with no quantity is exact.
    """
    power = np.zeros(H.shape)
    for quantity in set(quantities) - {None}:
        alike = np.array([other == quantity for other in quantities])
        power[:, alike] = np.mean(np.abs(H[:, alike]) ** 2, axis=1, keepdims=True)
    return np.stack([power, np.broadcast_to(power.mean(axis=0), power.shape)])


def _noise_colours(H: ComplexArray) -> Array:
    """The spectra of white noise and of drift, (2, lines, channels), each 1 at the first line."""
    # The second line's frequency is three times the first's. An FRF that is zero at 0 Hz grows by
    # that much at least, and any other hardly at all.
    first, second = np.linalg.norm(H[:2], axis=2)
    drift = np.outer((2.0 * np.arange(len(H)) + 1) ** -2, second > 2 * first)
    return np.stack([np.ones_like(drift), drift])


def _knots(lines: int) -> IndexArray:
    knots = [0]
    while (following := max(knots[-1] + _LEAST_LINES, int(knots[-1] * _BAND_RATIO))) < lines:
        knots.append(following)
    return np.array([*knots[: max(len(knots) - 1, 1)], lines - 1])


def _sampled(Y: ComplexArray, knots: IndexArray) -> tuple[IndexArray, Array]:
    """The lines to fit, and how many each stands for. No tone is passed over."""
    power, weights = (np.abs(Y) ** 2).sum(axis=1), np.zeros(len(Y))
    for band in np.split(np.arange(len(Y)), knots[1:-1]):
        strongest, rest = np.split(band[np.argsort(-power[band])], [_LINES_READ])
        weights[strongest] = 1.0
        for group in np.array_split(rest, _LINES_READ):
            weights[group[len(group) // 2 :][:1]] = len(group)
    return np.flatnonzero(weights), weights[weights > 0]


@dataclass(frozen=True, eq=False)
class _Fit:
    """The unknowns are logarithms: of the spectra at the knots, the noise and the FRFs' errors."""

    H: ComplexArray
    Y: ComplexArray
    scales: Array
    colours: Array
    hats: Array
    weights: Array
    floor: Array
    typical: Array

    def parts(self, x: Array) -> tuple[Array, Array, Array]:
        levels, noise, errors = np.split(x, [-2 * len(self.floor) - 2, -2])
        return levels.reshape(self.hats.shape[1], -1), noise.reshape(2, -1), errors

    def best(self) -> Array:
        shares, loads = self.hats.T * self.weights, self.H.shape[2]
        # A first guess that took the noise for a load could leave the fit with that explanation.
        expected = shares.sum(axis=1)[:, None] * self.floor
        excess = shares @ np.abs(self.Y) ** 2 - _CLEAR * expected
        heard = np.maximum(excess, _FAINT * expected).sum(axis=1)
        gains = np.abs(self.H) ** 2 + np.tensordot(self.typical**2, self.scales, 1)
        levels = heard[:, None] / (shares @ gains.sum(axis=1)) / loads
        drift = np.abs(self.Y[0]) ** 2 + self.floor
        start = np.log(np.concatenate([levels.ravel(), self.floor, drift, self.typical**2]))
        # An unknown is the surer the more lines it rests on. These units even that out.
        counts = shares.sum(axis=1)
        others = np.repeat([counts.mean(), 1, counts.mean()], [len(drift), len(drift), 2])
        unit = np.append(np.repeat(counts, loads), others) ** -0.25

        def scaled(z: Array) -> tuple[float, Array]:
            cost, gradient = self.cost(start + unit * z)
            return cost, unit * gradient

        bounds, options = np.outer(_REACH / unit, [-1, 1]), {"maxiter": _MOST_STEPS}
        bounds[-1, 1] = 2 * np.log(_TYPICAL_ERRORS[1] / self.typical[1]) / unit[-1]
        found = minimize(
            scaled, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return start + unit * found.x

    def cost(self, x: Array) -> tuple[float, Array]:
        """``sum(log det C + Y* inv(C) Y)`` less the log of the priors, and its gradient."""
        (levels, noise, errors), w = self.parts(x), self.weights
        S, D = np.exp(self.hats @ levels), np.tensordot(np.exp(errors), self.scales, 1)
        powers = np.exp(noise)[:, None] * self.colours
        R = powers.sum(axis=0) + np.einsum("fij,fj->fi", D, S)
        inverse = Inverse(self.H, S, R)
        U = times(inverse.gain, self.Y)
        left, size = np.abs(self.Y - times(self.H, U)) ** 2 / R, np.abs(U) ** 2 / S
        volume = np.linalg.slogdet(inverse.information)[1] + np.log(R).sum(axis=1)
        cost = w @ (volume + left.sum(axis=1) + size.sum(axis=1))
        by_R = w[:, None] * (1 - np.einsum("fij,fji->fi", self.H, inverse.gain).real - left) / R
        by_log_S = w[:, None] * (1 - np.einsum("fjj->fj", inverse.covariance).real / S - size)
        by_log_S += S * np.einsum("fi,fij->fj", by_R, D)
        by_errors = np.tensordot(self.scales, by_R[:, :, None] * S[:, None], 3)

        steps = np.diff(levels, axis=0) / _SPECTRUM_STEP
        spread = np.where(noise < np.log(self.floor), _SPREAD_UNDER, _SPREAD_OVER)
        off_floor = (noise - np.log(self.floor)) / spread
        off_typical = (errors - 2 * np.log(self.typical)) / _ERROR_SPREAD
        cost += sum((z**2).sum() for z in (steps, off_floor, off_typical)) / 2
        gradient = (
            self.hats.T @ by_log_S - np.diff(steps, axis=0, prepend=0, append=0) / _SPECTRUM_STEP,
            (powers * by_R).sum(axis=1) + off_floor / spread,
            np.exp(errors) * by_errors + off_typical / _ERROR_SPREAD,
        )
        return cost, np.concatenate([part.ravel() for part in gradient])
