"""The structure's motion over the whole record, and the doubt about what no sensor read.

The loads drive the modes as they were learned. No model stays in phase for ever, so the modes'
state is corrected block by block, by as much as the doubt about their poles and their loads allows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, cast
from weakref import WeakKeyDictionary

import numpy as np
from scipy.ndimage import uniform_filter1d

from structkf._values import Array, ComplexArray
from structkf.estimation.inference.forward.chain import Instance
from structkf.estimation.inference.forward.integration import (
    REACH,
    Integrator,
    derivatives,
    upsampled,
)
from structkf.estimation.inference.response.disturbance import disturbance_of
from structkf.estimation.inference.survey import Survey
from structkf.estimation.inference.unknowns import Source
from structkf.estimation.priors.discrepancy import MISFIT_SHARE
from structkf.estimation.priors.gaussian import posterior

_BLOCK = 256  # samples at the working rate
_DRAWS = 16
_SMALL = 1e-3  # of a draw: a step along it that stays linear
_UNSEEN = 0.01  # of one reading's variance: a doubt about the state that a block cannot lessen
_NIL = 1e-150  # an amplitude whose square would underflow, which is slow
_FAINTEST = 0.01  # of the usual row: a mode that shows less is not given a larger state for it

_draws: WeakKeyDictionary[Instance, tuple[ComplexArray, Array]] = WeakKeyDictionary()


class Drive(NamedTuple):
    """A load with its samples at the record's rate, and their standard deviation."""

    source: Source
    values: Array
    std: Array


@dataclass(frozen=True, eq=False)
class Motion:
    """``amplitudes`` is (modes, samples), and ``variances`` that of their error in each block.

    ``errors`` holds draws of the error in the modes' ``states``, given what the sensors read.
    ``fitted`` is what the sensors would have read, with their offsets. ``forcing`` is that of
    a disturbance on each mode.
    """

    instance: Instance
    drives: Sequence[Drive]
    amplitudes: ComplexArray
    variances: Array
    errors: ComplexArray
    fitted: Array
    misfit: float
    step: float
    block: int
    forcing: ComplexArray | None = None

    @classmethod
    def of(
        cls,
        instance: Instance,
        spread: Array,
        drives: Sequence[Drive],
        readings: Array,
        survey: Survey,
        misfit: float,
        fitted: Array | None,
    ) -> Self:
        """``spread`` is a root of the covariance of the system's unknowns. Lasting loads
        come with their ``fitted`` readings at the working rate."""
        system, modes, step = instance.system, instance.modes, survey.step / survey.every
        integrator = Integrator(step, min(system.integrator.substeps, 1))
        q = np.zeros((len(modes.poles), len(readings)), dtype=complex)
        direct, driven = np.zeros(readings.shape), np.zeros(q.shape)
        for source, values, std in drives:
            inputs = source.place.shape @ modes.inputs
            q += (
                inputs[:, None]
                * integrator.respond(modes.poles, np.pad(values, REACH))[0][:, REACH:-REACH]
            )
            direct += (source.direct(instance) @ derivatives(values, step)).T
            gain = np.abs(inputs) * (1.0 if integrator.substeps else step)
            driven += np.outer(gain**2, survey.every * std**2)
        # What a calibration has left in doubt, one more record hardly changes.
        errors, slips = _draws.get(instance) or _drawn(instance, spread, survey)
        if system.is_learned:
            _draws[instance] = errors, slips
        motion = cls(
            instance, drives, q, np.zeros(0), errors, direct, misfit, step, _BLOCK * survey.every
        )
        if fitted is None:
            return motion._corrected(readings - survey.baseline, survey, driven, slips)
        motion = motion._corrected(readings - survey.baseline, survey, None, slips)
        fitted = np.transpose([upsampled(y, survey.every, len(readings)) for y in fitted.T])
        return replace(
            motion._disturbed(readings, survey, integrator), fitted=fitted + survey.baseline
        )

    def read(self, rows: Array, order: int = 0) -> Array:
        """``rows`` times a derivative of the coordinates, (samples, rows)."""
        modes = self.instance.modes
        values = (self.amplitudes.T @ (rows @ modes.states * modes.poles**order).T).real.copy()
        for source, load, _ in self.drives if order == 2 else ():
            values += np.outer(load, self._jump(rows, source))
        if order == 2 and self.forcing is not None:
            values += (rows @ modes.states * modes.poles @ self.forcing).real.T
        return values

    def std(self, rows: Array, order: int, direct: Array) -> Array:
        """Of the same, to which the loads add with the factors ``direct``, (rows, loads)."""
        modes, q = self.instance.modes, self._swinging(order)
        powers = modes.poles**order
        variance = (np.abs(rows @ modes.states * powers) ** 2 @ self.variances.T / 2).T
        variance = np.repeat(variance, self.block, axis=0)[: q.shape[1]]
        for error in self.errors:
            variance += (q.T @ (rows @ error * powers).T).real ** 2 / len(self.errors)
        loads = np.reshape([drive.values for drive in self.drives], (-1, q.shape[1]))
        local = uniform_filter1d(
            (self.read(rows, order) + loads.T @ direct.T) ** 2, self.block // 8, axis=0
        )
        variance += (MISFIT_SHARE * self.misfit) ** 2 * np.maximum(local, 0)
        for (source, load, std), past in zip(self.drives, direct.T, strict=True):
            lacking = source.lacking_in(self.instance, rows @ modes.states, 0)
            variance += np.outer(derivatives(load, self.step)[order] ** 2, lacking**2)
            variance += np.outer(std**2, (past + (order == 2) * self._jump(rows, source)) ** 2)
        return np.sqrt(variance)

    def error_factor(self, rows: Array, order: int) -> Array:
        """``F`` with ``F F'`` the covariance of that error when the motion is greatest."""
        modes = self.instance.modes
        powers, shapes = modes.poles**order, rows @ modes.states
        sizes = np.linalg.norm(shapes, axis=0) * np.abs(powers)
        swinging = self._swinging(order)
        instant = int((sizes**2 @ np.abs(swinging) ** 2).argmax())
        q = swinging[:, instant] * powers
        own = (
            np.abs(powers) ** 2 * self.variances[instant // self.block]
            + np.abs(MISFIT_SHARE * self.misfit * q) ** 2
        )
        mixed = (rows @ self.errors @ q).T / np.sqrt(max(len(self.errors), 1))
        both = np.hstack([mixed, shapes * np.sqrt(own)]) / np.sqrt(2)
        return cast(Array, np.linalg.qr(np.hstack([both.real, both.imag]).T, mode="r")).T

    def _swinging(self, order: int) -> ComplexArray:
        """The amplitudes that a derivative reads: their static part only follows the load."""
        modes, q = self.instance.modes, self.amplitudes
        swift = np.abs(modes.poles) * self.step * self.block > np.pi
        for source, load, _ in self.drives if order else ():
            q = q + np.outer(swift * (source.place.shape @ modes.inputs) / modes.poles, load)
        return q

    def _jump(self, rows: Array, source: Source) -> Array:
        """The acceleration that a unit load gives at once."""
        modes = self.instance.modes
        return (rows @ modes.states @ (modes.poles * (source.place.shape @ modes.inputs))).real

    def _disturbed(self, readings: Array, survey: Survey, integrator: Integrator) -> Self:
        loads = [(drive.source.place.shape, drive.values) for drive in self.drives]
        left, noise = np.nan_to_num(readings - self.fitted).T, survey.floor * survey.every
        found = disturbance_of(self.instance, integrator, left, noise, loads, survey.quantities)
        return replace(self, amplitudes=self.amplitudes + found.motion, forcing=found.forcing)

    def _corrected(self, y: Array, survey: Survey, driven: Array | None, slips: Array) -> Self:
        q, outputs, poles = self.amplitudes, self.instance.outputs, self.instance.modes.poles
        exponents = np.outer(poles, np.arange(self.block + 1) * self.step)
        waves = np.where(exponents.real > -200, np.exp(exponents), 0.0)
        free = outputs[:, :, None] * waves[:, : self.block : survey.every]
        design = np.concatenate([free.real, -free.imag], axis=1)
        energies = (np.abs(free) ** 2).sum(axis=2) / 2
        slips = np.minimum(slips * self.block * self.step, 1.0) ** 2 + self.misfit**2
        carried, variances, fitted = np.zeros(len(poles), dtype=complex), [], self.fitted
        for first in range(0, len(y), self.block):
            rows = slice(first, first + self.block)
            count = len(y[rows])
            q[:, rows] += carried[:, None] * waves[:, :count]
            read = (outputs @ q[:, rows]).real
            left = (y[rows] - fitted[rows]).T - read
            power = np.nan_to_num(y[rows] - _mean(y[rows].T)).var(axis=0)
            noise = survey.floor * survey.every + self.misfit**2 * power
            prior = np.zeros(len(poles))
            if first and driven is not None:
                prior = slips * np.abs(q[:, first]) ** 2 + driven[:, rows].sum(axis=1)
            if moving := not first and not survey.quiet and (power > 2 * noise).any():
                sight = (np.abs(outputs) ** 2 / np.maximum(power, noise)[:, None]).sum(axis=0)
                prior += 1 / np.maximum(sight, _FAINTEST**2 * np.median(sight))
            variance = prior
            if energies @ prior @ (1 / noise) > _UNSEEN:
                jump, variance = _jump(
                    design, left[:, :: survey.every], noise, prior, 6 if moving else 1
                )
                q[:, rows] += jump[:, None] * waves[:, :count]
                change, carried = (outputs * jump @ waves[:, :count]).real, carried + jump
                left, read = left - change, read + change
            carried = carried * waves[:, -1]
            carried[np.abs(carried) < _NIL] = 0
            fitted[rows] += read.T + _mean(left) + survey.baseline
            variances.append(variance)
        return replace(self, variances=np.array(variances))


def _mean(values: Array) -> Array:
    present = np.isfinite(values)
    return np.where(present, values, 0).sum(axis=1) / np.maximum(present.sum(axis=1), 1)


def _jump(
    design: Array, left: Array, noise: Array, prior: Array, passes: int
) -> tuple[ComplexArray, Array]:
    """The change of state that best fits a block's residual beside an offset, and its variance."""
    scale = np.isfinite(left) / np.sqrt(noise)[:, None]
    rows = design[..., : left.shape[1]] * (scale > 0)[:, None]
    rows = (
        rows
        - rows.sum(axis=2, keepdims=True) / np.maximum((scale > 0).sum(axis=1), 1)[:, None, None]
    ) * scale[:, None]
    information = cast(Array, sum(part @ part.T for part in rows))
    score = np.einsum("ijk,ik->j", rows, np.nan_to_num(left) * scale)
    for _ in range(passes):
        mean, variance, _ = posterior(np.diag(np.tile(np.sqrt(prior / 2), 2)), information, score)
        squares, variance = (x.reshape(2, -1).sum(axis=0) for x in (mean**2, variance))
        prior = squares / (
            1.1 - np.divide(variance, prior, out=np.ones_like(prior), where=prior > 0)
        )
    return np.array([1, 1j]) @ mean.reshape(2, -1), variance


def _drawn(instance: Instance, spread: Array, survey: Survey) -> tuple[ComplexArray, Array]:
    """Draws of the modal states' error at equal readings, and each pole's standard deviation."""
    modes, errors, slips = instance.modes, [], []
    for normals in np.random.default_rng(0).standard_normal(
        (_DRAWS * bool(spread.any()), spread.shape[1])
    ):
        other = instance.system.at(instance.u + _SMALL * spread @ normals)
        if len(other.modes.poles) == len(modes.poles):
            weighted = other.outputs.conj() / survey.floor[:, None]
            sight = (weighted * other.outputs).sum(axis=0)
            alike = np.divide(
                (weighted * instance.outputs).sum(axis=0),
                sight,
                out=np.ones_like(sight),
                where=sight != 0,
            )
            error = (other.modes.states * alike - modes.states) / _SMALL
            size, whole = (np.linalg.norm(x, axis=0) for x in (error, modes.states))
            errors.append(error * np.minimum(1, whole / np.maximum(size, np.finfo(float).tiny)))
            slips.append(np.abs(other.modes.poles - modes.poles) / _SMALL)
    slip = np.sqrt(np.mean(np.square(slips), axis=0)) if slips else np.zeros(len(modes.poles))
    return np.reshape(errors, (-1, *modes.states.shape)).astype(complex), slip
