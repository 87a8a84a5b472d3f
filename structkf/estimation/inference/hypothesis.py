"""One account of a window: values of the non-linear unknowns, and the priors of the linear ones."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self, TypeAlias, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.sparse import csc_array

from structkf._values import Array, ComplexArray, IndexArray
from structkf.estimation.inference.forward.chain import Instance, System
from structkf.estimation.inference.forward.integration import REACH, STENCILS, derivatives
from structkf.estimation.inference.forward.places import Place
from structkf.estimation.inference.survey import AUDIBLE
from structkf.estimation.inference.window import Weights, Window
from structkf.estimation.priors.hits import Hit
from structkf.estimation.priors.lasting import Lasting

HistoryPrior: TypeAlias = Hit | Lasting

_ENDED = 0.1  # of its peak: what a hit has fallen below by the last quarter of its span


@dataclass(frozen=True, eq=False)
class Source:
    """A load at a ``place``, with the ``prior`` of its history, or else a known one's ``column``.

    ``flexibility`` is what each sensor reads of it through the modes that the model lacks, in units
    of ``lacking``, which is its standard deviation, beyond what was ``learned`` of it before.
    """

    place: Place
    prior: HistoryPrior | None
    lacking: Array
    flexibility: Array
    column: int = -1
    learned: Array | float = 0.0

    @classmethod
    def at(
        cls, instance: Instance, place: Place, prior: HistoryPrior | None, column: int = -1
    ) -> Self:
        """With no flexibility as yet."""
        source = cls(place, prior, np.zeros(0), np.zeros(len(instance.outputs)), column)
        lacking = source.lacking_in(
            instance, instance.modes.outputs, instance.system.orders[:, None]
        )
        return replace(source, lacking=lacking)

    def lacking_in(self, instance: Instance, rows: ComplexArray, orders: IndexArray | int) -> Array:
        """The modes left out give ``rows`` about half of what the kept ones' upper half do."""
        modes, integrator = instance.modes, instance.system.integrator
        static = (rows * (self.place.shape @ modes.inputs) / modes.poles ** (orders + 1)).real
        upper = static[:, np.argsort(np.abs(modes.poles))[len(modes.poles) // 2 :]]
        lacking = np.sqrt((upper**2).sum(axis=1) + upper.sum(axis=1) ** 2) / 2
        return (
            lacking
            * instance.system.dynamics.truncated
            * (integrator.substeps / integrator.step or 1)
        )

    def direct(self, instance: Instance) -> Array:
        """What the sensors read of its derivatives 0 to 2, (sensors, 3)."""
        direct = instance.direct(self.place.shape[None], self.place.direct)[0]
        direct[np.arange(len(direct)), instance.system.orders] += (
            self.learned + self.lacking * self.flexibility
        )
        return direct

    @property
    def size(self) -> int:
        """The number of its own unknowns: the ways it can move, then the flexibilities."""
        return self.place.ways + len(self.flexibility)


@dataclass(frozen=True, eq=False)
class Belief:
    """The Gaussian prior of the system's unknowns. A ``carried`` one is an earlier posterior."""

    mean: Array
    precision: Array
    carried: bool = False

    @classmethod
    def before_any_record(cls, size: int) -> Self:
        """Standard normal."""
        return cls(np.zeros(size), np.eye(size))


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The linear unknowns are the sources' amplitudes, then the modes' initial state if the window
    begins in motion. ``motion`` is the variance of each mode's part in that state.

    A ``fixed`` one takes the system as it stands, and a ``frozen`` one the places too.
    """

    instance: Instance
    belief: Belief
    sources: tuple[Source, ...]
    weights: Weights
    motion: Array | None = None
    fixed: bool = False
    frozen: bool = False

    @property
    def system(self) -> System:
        """The family that the instance belongs to."""
        return self.instance.system

    @property
    def window(self) -> Window:
        """The stretch that it accounts for."""
        return self.weights.window

    @property
    def shared(self) -> int:
        """How many of the non-linear unknowns are the system's. The sources' own follow."""
        return 0 if self.fixed else self.system.size

    @property
    def unknown(self) -> list[Source]:
        """The sources whose history is estimated."""
        return [source for source in self.sources if source.prior is not None]

    @property
    def hits(self) -> list[Source]:
        """The sources that are hits."""
        return [source for source in self.sources if isinstance(source.prior, Hit)]

    @cached_property
    def histories(self) -> list[Array]:
        """The samples of each unknown source, at their best."""
        priors = [source.prior for source in self.sources if source.prior is not None]
        return [
            prior.samples(self.amplitudes[span])
            for prior, span in zip(priors, self.spans, strict=False)
        ]

    @property
    def unended(self) -> list[Source]:
        """The hits that still act at the end of their span."""
        pairs = zip(self.unknown, map(np.abs, self.histories), strict=True)
        return [
            s for s, x in pairs if s in self.hits and x[-len(x) // 4 :].max() > _ENDED * x.max()
        ]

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
            samples = self.delayed(responses, *source.prior.span)
            if source.prior.first == self.window.start - REACH:
                static, _, swift = self._statics
                before = swift * (static - np.cumsum(self.kernels, axis=1)[:, 2 * REACH :])
                samples[:, 0] += (inputs * self.instance.outputs @ before).real
            parts.append(source.prior.combine(samples))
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
    def lasts(self) -> bool:
        """Whether an unknown load lasts."""
        return len(self.hits) < len(self.unknown)

    @property
    def is_determined(self) -> bool:
        """Whether a sensor is to spare beside the lasting loads. If none is, they can explain the
        readings on any structure, and the record teaches nothing of it."""
        return len(self.unknown) - len(self.hits) < len(self.system.orders)

    @property
    def occam(self) -> float:
        """What integrating the linear unknowns out adds to the cost. A hit has so few that it
        depends on little but the response's size, and is left to ``Laplace.tilt``."""
        if not self.lasts:
            return 0.0
        state = slice(self.loaded, None)
        roots = (self.factor[0], factor_positive(self.inner[state, state])[0])
        return float(np.log(roots[0].diagonal()).sum() - np.log(roots[1].diagonal()).sum())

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

    @property
    def is_unexplained(self) -> bool:
        """Whether there is a signal, and most of it is left over."""
        return self.loudness > AUDIBLE and self.misfit > 0.5

    @cached_property
    def shares(self) -> list[float]:
        """The rms of each unknown source's response, over that of the readings."""
        weights, sizes = self.weights, self.window.sizes[:, None] * np.sqrt(self.window.length)
        parts = (self.amplitudes[span] @ self.design[:, span] for span in self.spans[:-1])
        parts = (weights.split(part[:, None])[1] / sizes for part in parts)
        return [float(np.linalg.norm(part) / np.sqrt(len(sizes))) for part in parts]

    @cached_property
    def misfit(self) -> float:
        """The rms of what neither the fit nor the noise explains, over that of the readings."""
        return float(np.sqrt(np.clip(np.mean(self.unexplained), 0, 1)))

    @cached_property
    def unexplained(self) -> Array:
        """The square of that for each sensor, which chance can make negative."""
        window = self.window
        noise = (self.weights.noise * window.presence).sum(axis=(1, 2))
        left, whole = (
            (self.weights.split(x)[1] ** 2).sum(axis=1)
            for x in (self.residual, self.weights.observed)
        )
        chance = 1 + 3 * np.sqrt(2 / (window.length * len(noise)))
        shares = (left - chance * noise) / np.maximum(whole, np.maximum(noise, window.survey.floor))
        return np.minimum(shares, 1)

    @cached_property
    def prior(self) -> tuple[Array, Array]:
        """How far the non-linear unknowns are from their prior's mean, and its precision.

        A place that was searched for is as likely anywhere on the body.
        """
        if self.frozen:
            return np.zeros(0), np.zeros((0, 0))
        own = slice(self.shared)
        offsets, precisions = [(self.instance.u - self.belief.mean)[own]], []
        for source in self.sources:
            place = source.place
            if place.ways and place.anchor is not None:
                offsets.append(place.tangents @ (place.point - place.anchor) / place.tolerance)  # type: ignore[operator]
            else:
                offsets.append(np.zeros(place.ways))
            offsets.append(source.flexibility)
            spread = 1.0 if place.anchor is not None or not place.ways else self._anywhere(place)
            precisions += [spread**-2] * place.ways + [1.0] * len(source.flexibility)
        return np.concatenate(offsets), block_diag(
            self.belief.precision[own, own], np.diag(precisions)
        )

    @cached_property
    def cost(self) -> float:
        """The negative log posterior, but for the determinants."""
        offset, precision = self.prior
        squares = np.sum(self.residual**2) + self.standardised @ self.standardised
        return float(squares + offset @ precision @ offset) / 2

    def unit_step(self, place: Place) -> float:
        """The metres that a place moves for each unit of its unknowns."""
        return place.tolerance if place.anchor is not None else self.system.places.spacing

    def moved(self, step: Array) -> "Hypothesis":
        """After a step of the non-linear unknowns."""
        sources, end = [], self.shared
        for source in self.sources:
            own, place, end = step[end : end + source.size], source.place, end + source.size
            if place.ways:
                assert self.system.places.surface is not None
                assert place.point is not None and place.tangents is not None
                shift = self.unit_step(place) * own[: place.ways] @ place.tangents
                place = self.system.places.surface.movable(place, place.point + shift)
            flexibility = source.flexibility + own[source.place.ways :]
            sources.append(replace(source, place=place, flexibility=flexibility))
        instance = (
            self.instance
            if self.fixed
            else self.system.stepped(self.instance.u, step[: self.shared])
        )
        # An overdamped mode is two real ones, so their number can change.
        motion = None if self.motion is None else np.resize(self.motion, len(instance.modes.poles))
        return replace(self, instance=instance, sources=tuple(sources), motion=motion)

    def with_priors(self, **changes: object) -> "Hypothesis":
        """With other priors of the same unknowns, so that the responses can be kept."""
        new = replace(self, **changes)  # type: ignore[arg-type]
        for name in ("kernels", "decays", "design", "target", "normal_equations"):
            if name in self.__dict__:
                new.__dict__[name] = self.__dict__[name]
        return new

    def _anywhere(self, place: Place) -> float:
        """The standard deviation, in steps, of a Gaussian as dense as an even spread of places."""
        return len(self.system.places.shapes) ** (1 / place.ways) / np.sqrt(2 * np.pi)


def factor_positive(matrix: Array) -> tuple[Array, bool]:
    """Cholesky's factor. A prior far wider than the noise can lose the identity to rounding."""
    with suppress(np.linalg.LinAlgError):
        return cho_factor(matrix, lower=True, check_finite=False)
    diagonal = np.diag(np.abs(matrix.diagonal()))
    for share in (1e-9, 1e-7, 1e-5):
        with suppress(np.linalg.LinAlgError):
            return cho_factor(matrix + share * diagonal, lower=True)
    return cho_factor(matrix + 1e-3 * diagonal, lower=True)
