"""One account of a window: values of the non-linear unknowns, and the priors of the linear ones."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag, cho_solve
from scipy.sparse import csc_array

from structkf._values import Array, ComplexArray
from structkf.estimation.inference.forward.integration import REACH, STENCILS, derivatives
from structkf.estimation.inference.transient.window import Weights, Window
from structkf.estimation.inference.unknowns import Source, Unknowns
from structkf.estimation.priors.discrepancy import TILE, Discrepancy
from structkf.estimation.priors.gaussian import factor_positive
from structkf.estimation.priors.hits import Hit
from structkf.estimation.priors.sensors import ACROSS, resolves_hum

_VISIBLE, _FEW = 0.2, 16  # of the loudest mode, and a number of such modes
_NYQUIST = 0.5  # cycles a sample
_TRUSTED = 0.85  # of the highest mode: as built, the next ones may lie as low
_ENDED = 0.1  # of its peak: what a hit has fallen below by the last quarter of its span


@dataclass(frozen=True, eq=False, kw_only=True)
class Hypothesis(Unknowns[Hit]):
    """The linear unknowns are the hits' samples, then the modes' initial state if the window begins
    in motion."""

    weights: Weights

    @property
    def window(self) -> Window:
        """The stretch that it accounts for."""
        return self.weights.window

    @cached_property
    def histories(self) -> list[Array]:
        """The samples of each unknown source, at their best."""
        return [self.amplitudes[span] for span in self.spans[:-1]]

    @property
    def unended(self) -> list[Source]:
        """The hits that still act at the end of their span."""
        pairs = zip(self.unknown, map(np.abs, self.histories), strict=True)
        return [s for s, x in pairs if x[-len(x) // 4 :].max() > _ENDED * x.max()]

    @cached_property
    def kernels(self) -> ComplexArray:
        """Each mode's response to one unit sample, from ``REACH`` samples before it on."""
        unit = np.zeros(self.window.length + 2 * REACH)
        unit[REACH] = 1
        return self.system.integrator.respond(self.instance.modes.poles, unit)[0]

    def impulse_responses(self, inputs: Array | ComplexArray, direct: Array) -> Array:
        """(..., sensors, lags) for the modes' ``inputs`` (..., modes) and ``direct`` alike."""
        responses = ((inputs[..., None, :] * self.instance.outputs) @ self.kernels).real.copy()
        steps = self.window.survey.step ** np.arange(3)
        responses[..., REACH - 2 : REACH + 3] += direct / steps @ STENCILS
        return responses

    def delayed(self, responses: Array, first: int, count: int) -> Array:
        """The window's view of ``responses`` to each of ``count`` samples from ``first`` on."""
        length, offset = self.window.length, first - self.window.start
        before, after = max(offset + count - REACH, 0), max(-offset - REACH, 0)
        padded = np.pad(responses, [(0, 0)] * (responses.ndim - 1) + [(before, after)])
        views = sliding_window_view(padded, length, axis=-1)
        return views[..., before + REACH - offset - np.arange(count), :]

    def response(self, load: Array) -> tuple[ComplexArray, ComplexArray, Array]:
        """The modes' response to a simulated load, its derivative, and the load's derivatives.

        The load is taken to have kept its first value before, so that its start rings no mode.
        """
        (q, dq), own = (
            self.system.integrator.respond(self.instance.modes.poles, load),
            slice(REACH, -REACH),
        )
        if load[0]:
            static, slope, swift = self._statics
            rise, d_rise = self._rises
            q, dq = q + load[0] * swift * (static - rise), dq + load[0] * swift * (slope - d_rise)
        return q[:, own], dq[:, own], derivatives(load, self.window.survey.step)[:, own]

    @cached_property
    def _statics(self) -> tuple[ComplexArray, ComplexArray, Array]:
        """Each mode's response to a steady load and its derivative, and whether the mode is swift
        enough to have settled. All are columns."""
        poles, integrator = self.instance.modes.poles[:, None], self.system.integrator
        static = integrator.transfer(poles, np.zeros(1, dtype=complex))
        slope = static**2 * (integrator.step / integrator.substeps if integrator.substeps else 1.0)
        return static, slope, 1.0 * (np.abs(poles) * self.window.length * integrator.step > np.pi)

    @cached_property
    def _rises(self) -> tuple[ComplexArray, ComplexArray]:
        steady = np.ones(self.window.length + 2 * REACH)
        return self.system.integrator.respond(self.instance.modes.poles, steady)

    def visibility(self, source: Source) -> Array:
        """How much the sensors would read of each mode, if an unknown source drove all alike."""
        history = np.pad(self.histories[self.unknown.index(source)], 2 * REACH)
        q = self.system.integrator.respond(self.instance.modes.poles, history)[0]
        rows = self.instance.outputs / self.window.sizes[:, None]
        return np.abs(q).max(axis=1) * np.linalg.norm(rows, axis=0)

    def has_few_modes(self, source: Source[Hit]) -> bool:
        """Whether a hit rings so few that another pulse at another place could mimic them."""
        seen = self.visibility(source)
        return bool(np.sum(seen > _VISIBLE * seen.max()) <= _FEW)

    @cached_property
    def decays(self) -> ComplexArray:
        """Each mode's free vibration over the window, scaled to move the sensors by their rms."""
        time = np.arange(self.window.length) * self.window.survey.step
        exponents = np.outer(self.instance.modes.poles, time)
        sizes = np.linalg.norm(self.instance.outputs / self.window.sizes[:, None], axis=0)
        waves = np.where(exponents.real > -200, np.exp(exponents), 0.0)
        return waves / np.maximum(sizes, 1e-9 * sizes.max())[:, None]

    @cached_property
    def design(self) -> Array:
        """The whitened response to each linear unknown, (sensors, unknowns, tiles)."""
        parts = [np.zeros((len(self.system.orders), 0, self.window.length))]
        for source in self.unknown:
            assert source.prior is not None
            inputs = source.place.shape @ self.instance.modes.inputs
            responses = self.impulse_responses(inputs, source.direct(self.instance))
            parts.append(self.delayed(responses, *source.prior.span))
        if self.motion is not None:
            free = self.instance.outputs[:, :, None] * self.decays
            parts += [free.real, -free.imag]
        return self.weights.whiten(self.window.tiles(np.concatenate(parts, axis=1)))

    @cached_property
    def target(self) -> Array:
        """The whitened readings, less the response to the known loads, (sensors, 1, tiles)."""
        target = self.weights.observed
        for source in self.sources:
            if source.prior is None:
                q, _, load = self.response(self.window.inputs[source.column])
                rows = self.instance.outputs * (source.place.shape @ self.instance.modes.inputs)
                driven = (rows @ q).real + source.direct(self.instance) @ load
                target = target - self.weights.whiten(self.window.tiles(driven[:, None]))
        return target

    @cached_property
    def root(self) -> Array:
        """Of the linear unknowns' prior covariance."""
        roots = [source.prior.root for source in self.sources if source.prior is not None]
        roots += [] if self.motion is None else [np.diag(np.tile(np.sqrt(self.motion), 2))]
        root = block_diag(np.zeros((0, 0)), *roots)
        return csc_array(root) if np.count_nonzero(root) < 0.05 * root.size else root

    @cached_property
    def spans(self) -> list[slice]:
        """Where each unknown source's amplitudes lie in the linear unknowns, then the state's."""
        sizes = [len(source.prior.root) for source in self.sources if source.prior is not None]
        bounds = np.cumsum([0, *sizes, 0 if self.motion is None else 2 * len(self.motion)])
        return [slice(a, b) for a, b in pairwise(bounds)]

    @cached_property
    def normal_equations(self) -> tuple[Array, Array]:
        """The information on the linear unknowns, and their score."""
        information = cast(Array, sum(rows @ rows.T for rows in self.design))
        return information, (self.design @ self.target.transpose(0, 2, 1)).sum(axis=0)[:, 0]

    @cached_property
    def inner(self) -> Array:
        """The posterior precision of the standardised linear unknowns, given all others."""
        return self.root.T @ (self.root.T @ self.normal_equations[0]).T + np.eye(self.root.shape[1])

    @cached_property
    def factor(self) -> tuple[Array, bool]:
        """Cholesky's, of that precision."""
        return factor_positive(self.inner)

    @property
    def loaded(self) -> int:
        """How many of the standardised linear unknowns are the loads'. The state's follow."""
        return self.root.shape[1] - (0 if self.motion is None else 2 * len(self.motion))

    @cached_property
    def standardised(self) -> Array:
        """The linear unknowns at their best, in units of their prior."""
        score = self.normal_equations[1] @ self.root
        return cho_solve(self.factor, score, check_finite=False) if len(score) else score

    @cached_property
    def amplitudes(self) -> Array:
        """The linear unknowns at their best."""
        return self.root @ self.standardised

    @cached_property
    def residual(self) -> Array:
        """Whitened, (sensors, 1, tiles)."""
        return self.target - (self.amplitudes @ self.design)[:, None]

    @cached_property
    def loudness(self) -> float:
        """The power of the readings, without their interference, over that of the noise."""
        whole = (self.weights.split(self.weights.observed)[1] ** 2).sum(axis=1)
        return float(np.mean(whole / self.window.survey.floor) / self.window.length)

    @cached_property
    def shares(self) -> list[float]:
        """The rms of each unknown source's response, over that of the readings."""
        weights, sizes = self.weights, self.window.sizes[:, None] * np.sqrt(self.window.length)
        parts = (self.amplitudes[span] @ self.design[:, span] for span in self.spans[:-1])
        parts = (weights.split(part[:, None])[1] / sizes for part in parts)
        return [float(np.linalg.norm(part) / np.sqrt(len(sizes))) for part in parts]

    @cached_property
    def unexplained(self) -> Array:
        """The square of the misfit for each sensor, which chance can make negative."""
        return self.weights.unexplained(self.residual)

    @cached_property
    def inner_misfit(self) -> float:
        """The misfit below the model's last modes. Above them, it is the modes that it lacks."""
        window = self.window
        top = _TRUSTED * np.abs(self.instance.modes.poles).max() * window.survey.step / (2 * np.pi)
        if not self.system.dynamics.truncated or top >= _NYQUIST:
            return self.misfit
        taper = np.minimum(np.arange(window.length, 0, -1) / TILE, 1.0)
        power = np.abs(np.fft.rfft(taper * window.series(self.sensor_fits()[1]))) ** 2
        below = power[:, np.fft.rfftfreq(window.length) < top].sum(axis=1)
        shares = below / np.maximum(power.sum(axis=1), np.finfo(float).tiny)
        return self.overall(shares * self.unexplained)

    def overall(self, squares: Array) -> float:
        """A sensor that points across the motion reads mostly its own tilt, and counts for less."""
        powers, kinds = self.window.sizes**2, self.window.survey.quantities
        alike = [np.sort(powers[kinds == kind]) for kind in kinds]
        usual = np.array(
            [np.minimum(x, x[-2:][0]).mean() for x in alike]
        )  # the loudest may be faulty
        weights = np.minimum(powers / usual / ACROSS**2, 1)
        return super().overall(weights * squares / weights.mean())

    @property
    def discrepancy(self) -> Discrepancy:
        """The noise and the model error."""
        return self.weights.discrepancy

    @property
    def resolves_hum(self) -> bool:
        """Whether the window is long enough to tell 50 Hz from 60 Hz."""
        return resolves_hum(self.window.length * self.window.survey.step)

    def sensor_fits(self) -> tuple[Array, Array]:
        """What each sensor read, and what the fit leaves of that, in tiles."""
        weights = self.weights
        return weights.split(weights.observed)[1], weights.split(self.residual)[1]

    @cached_property
    def cost(self) -> float:
        """The negative log posterior, but for the determinants."""
        offset, precision = self.prior
        squares = np.sum(self.residual**2) + self.standardised @ self.standardised
        return float(squares + offset @ precision @ offset) / 2

    def with_priors(self, **changes: object) -> "Hypothesis":
        """With other priors of the same unknowns, so that the responses can be kept."""
        new = replace(self, **changes)  # type: ignore[arg-type]
        for name in ("kernels", "decays", "design", "target", "normal_equations"):
            if name in self.__dict__:
                new.__dict__[name] = self.__dict__[name]
        return new
