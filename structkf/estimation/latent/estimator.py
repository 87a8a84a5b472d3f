"""The latent-force smoother on a bare state space and arrays."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, ComplexArray, positive, settle
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError
from structkf.estimation.latent.bands import confused, mistaken, omitted, unseen
from structkf.estimation.latent.blocks import derivative
from structkf.estimation.latent.candidates import Rival, rivals
from structkf.estimation.latent.learning import POOR_FIT
from structkf.estimation.latent.memory import require_memory
from structkf.estimation.latent.modes import Modes
from structkf.estimation.latent.noise import DYNAMIC_RANGE
from structkf.estimation.latent.priors import Prior
from structkf.estimation.latent.problem import Problem
from structkf.estimation.latent.smoother import smooth
from structkf.estimation.latent.solve import Solution, solve
from structkf.estimation.latent.spread import Spread, outputs, states
from structkf.estimation.latent.truncation import flexibility_variance
from structkf.filters.argument_checks import as_known_inputs, as_matrix, as_rows, checked_variance
from structkf.filters.estimate import Estimate
from structkf.statespace.system import StateSpace

_LEAST_SAMPLES = 32


@dataclass(frozen=True, eq=False)
class Analysis:
    """An estimate with what was learned on the way.

    ``active`` and ``used`` number the unknown loads that acted and the sensors that counted.
    ``fitted`` includes the sensors' offsets. ``covariances`` are those of ``[states, forces]`` at
    the least certain instants. ``poles`` are the system's own, before any correction.
    """

    estimate: Estimate
    solution: Solution
    active: Sequence[int]
    used: Sequence[int]
    fitted: Array
    probes: Array
    probe_std: Array
    covariances: Array
    poles: ComplexArray
    rivals: Sequence[Rival]


@dataclass(frozen=True, eq=False)
class LatentForceSmoother:
    """Estimates the unknown inputs of ``system`` from a whole record, with nothing to tune.

    By default the loads that acted are chosen from among the unknown ones, and each is given a
    variance that adapts in time and frequency. With a ``prior``, such as ``Matern()``, all of them
    are that steady process instead. ``measurement_variance``, one number or one for each sensor,
    is the least noise to assume; the record may show more. Likewise ``model_error`` is the least
    relative error of the model's response to allow for in the standard deviations. No adaptive
    force is sought far above ``max_frequency`` Hz. ``quick`` stops learning early.

    A first-order hold joins the samples of a force by straight lines, which blunts its peaks. With
    ``band_limited`` such a system is corrected, to fourth order in the step, for smooth forces.
    ``truncated`` allows for the static response of higher modes that the system lacks.
    """

    system: StateSpace
    _: KW_ONLY
    prior: Prior | None = None
    measurement_variance: float | ArrayLike | None = None
    max_frequency: float | None = None
    model_error: float = 0.0
    keep_states: bool = True
    band_limited: bool = False
    truncated: bool = False
    quick: bool = False

    def __post_init__(self) -> None:
        system, variance = self.system, self.measurement_variance
        if not isinstance(system, StateSpace):
            raise InputError(f"The smoother takes a StateSpace, not a {type(system).__name__}.")
        if not (system.unknown_inputs and system.output_count):
            raise InputError("The smoother needs at least one sensor and one unknown force.")
        if not isinstance(self.prior, Prior | None):
            raise InputError(
                f"The prior must be Matern(), RandomWalk(), Harmonic() or None, not {self.prior!r}."
            )
        if self.max_frequency is not None:
            positive(self.max_frequency, "max_frequency")
        positive(self.model_error, "model_error", or_zero=True)
        if variance is None:
            variance = [(sensor.noise or 0.0) ** 2 for sensor in system.sensors] or 0.0
        p = system.output_count
        variance = checked_variance(variance, p, "measurement_variance", definite=False)
        if np.ndim(variance) == 2:
            raise InputError("measurement_variance must be one number or one for each sensor.")
        settle(self, measurement_variance=as_matrix(variance, p).diagonal())

    def run(self, measurements: ArrayLike, known_inputs: ArrayLike | None = None) -> Estimate:
        """Smooth a (samples, sensors) record, in which NaN marks a missing reading.

        The estimate's ``innovations`` are the residuals of the smoothed fit.
        """
        return self.analyse(measurements, known_inputs).estimate

    def analyse(
        self,
        measurements: ArrayLike,
        known_inputs: ArrayLike | None = None,
        probes: StateSpace | None = None,
    ) -> Analysis:
        """The same in full. ``probes`` is the system with other outputs, to be predicted too."""
        system = self.system
        y = as_rows(measurements, system.output_count, "The measurements")
        histories = system.state_count * self.keep_states + (probes.output_count if probes else 0)
        require_memory(len(y), sensors=y.shape[1], states=histories, loads=system.input_count)
        used, warnings = _usable(system, y)
        known = as_known_inputs(known_inputs, len(y), len(system.known_inputs))
        problem = self._problem(y, known, used)
        solution = solve(problem, prior=self.prior, quick=self.quick)

        hypothesis, loads = solution.hypothesis, list(solution.steady.loads)
        columns = [*np.take(system.unknown_inputs, loads), *system.known_inputs]
        driven = system.select(inputs=columns)
        probes = probes.select(inputs=columns) if probes else driven.select(outputs=[])
        blocks, probed = hypothesis.blocks, hypothesis.blocks.modes.read_by(probes)
        spread = Spread(blocks, probed)
        posterior = smooth(blocks, hypothesis.atoms, hypothesis.disturbances, spread)
        inputs = np.hstack([posterior.forces, blocks.known])
        excess = self._sharpening(inputs)

        forces, variance = np.zeros((2, len(y), len(problem.unknown)))
        forces[:, loads], variance[:, loads] = (inputs + excess)[:, : len(loads)], spread.forces
        variance += mistaken(hypothesis, forces, self.model_error)
        active = sorted({loads[band.load] for band in hypothesis.envelopes})
        alike = list(rivals(solution.steady, active))
        variance += 0.0 if self.prior else unseen(solution) + confused(alike, forces)
        values = outputs(blocks, probed, posterior) + excess @ _direct(probes).T
        doubt = spread.probes + mistaken(hypothesis, values, self.model_error)
        doubt += omitted(hypothesis, probed, _direct(probes)) if self.truncated else 0.0
        x = states(blocks, posterior) if self.keep_states else None
        if x is not None and driven.shift is not None:
            x -= excess @ driven.shift.T
        fitted = outputs(blocks, blocks.modes.read_by(driven), posterior)
        fitted[:, used] = hypothesis.fitted
        noise = np.full(system.output_count, np.inf)
        noise[used] = blocks.noise
        estimate = Estimate(
            forces=forces,
            force_std=np.sqrt(variance),
            innovations=y - fitted,
            states=x,
            log_likelihood=posterior.log_likelihood,
            variances={"measurement_variance": noise},
            diagnostics=(*warnings, *([] if active else [_why_no_force(hypothesis.misfit)])),
        )
        n = system.state_count
        placed = np.eye(n + forces.shape[1])[:, np.append(np.arange(n), n + np.array(loads))]
        covariances = placed @ spread.worst_covariances() @ placed.T
        std, poles = np.sqrt(doubt), problem.modes.poles
        return Analysis(
            estimate, solution, active, used, fitted, values, std, covariances, poles, alike
        )

    def _sharpening(self, inputs: Array) -> Array:
        """``d2(u) / 12``: straight lines through u less this move the modes as a smooth u does."""
        return derivative(inputs, 2) / 12 * (self.band_limited and self.system.shift is not None)

    def _problem(self, y: Array, known: Array, used: Sequence[int]) -> Problem:
        system = self.system
        ordered = system.select(outputs=used, inputs=[*system.unknown_inputs, *system.known_inputs])
        modes, start = Modes.of(ordered, len(y)), np.zeros(system.state_count)
        if known.size and system.shift is not None:
            at_rest = -system.shift[:, system.known_inputs] @ known[0]
            start = np.linalg.solve(modes.rows(modes.vectors), at_rest)
        if self.truncated:
            modes = replace(modes, flexibility=flexibility_variance(modes, _direct(ordered)))
        if self.band_limited and system.shift is not None:
            modes = replace(modes, curvature=_direct(ordered) / 12)
        known = known - self._sharpening(known)
        least = np.asarray(self.measurement_variance)[used]
        least = np.maximum(least, DYNAMIC_RANGE * np.nanvar(y[:, used], axis=0))
        highest = 1.5 * (self.max_frequency or np.inf) * system.step
        return Problem(
            modes, y[:, used], known, modes.amplitudes(start), least, system.step, highest
        )


def _direct(system: StateSpace) -> Array:
    """What the outputs read of the inputs at once, apart from the physical state."""
    return system.D if system.shift is None else system.D - system.C @ system.shift


def _why_no_force(misfit: float) -> Diagnostic:
    if misfit <= POOR_FIT:
        return Diagnostic.of("no-force", "No force stands out from the noise.")
    return Diagnostic.of(
        "signal-unexplained",
        "The structure moves, but no force at the listed places explains it. Check the model and "
        "the places, or list no force to have it located.",
    )


def _usable(system: StateSpace, y: Array) -> tuple[list[int], list[Diagnostic]]:
    """The sensors that carry a signal, and a warning for each of the others."""
    if np.isinf(y).any():
        raise InputError("The measurements hold infinite values. Mark bad readings with NaN.")
    if len(y) < _LEAST_SAMPLES:
        raise InputError(f"The record needs {_LEAST_SAMPLES} samples or more, not {len(y)}.")
    used, warnings = [], []
    for i, column in enumerate(y.T):
        seen = column[np.isfinite(column)]
        if len(seen) >= _LEAST_SAMPLES // 2 and np.ptp(seen) > 0:
            used.append(i)
        else:
            title = system.sensors[i].title if system.sensors else f"Output {i}"
            warnings.append(
                Diagnostic.of(
                    "sensor-dead",
                    f"{title} never changes or has too few readings, and was left out.",
                )
            )
    if not used:
        raise InputError("No sensor's readings ever change. Check the record and its channels.")
    return used, warnings
