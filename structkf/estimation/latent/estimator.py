"""The latent-force smoother on a bare state space and arrays."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, settle
from structkf.errors import InputError
from structkf.estimation.latent.atoms import Band
from structkf.estimation.latent.candidates import detection_limits
from structkf.estimation.latent.modes import Modes
from structkf.estimation.latent.priors import Prior
from structkf.estimation.latent.smoother import smooth
from structkf.estimation.latent.solve import Solution, solve
from structkf.estimation.latent.spread import Spread, outputs, states
from structkf.filters.estimate import Estimate
from structkf.filters.inputs import as_known_inputs, as_matrix, as_rows, checked_variance
from structkf.statespace.response import state_history
from structkf.statespace.system import StateSpace

_LEAST_SAMPLES = 32


@dataclass(frozen=True, eq=False)
class Analysis:
    """An estimate with what was learned on the way.

    ``active`` and ``used`` number the unknown loads that acted and the sensors that counted.
    ``fitted`` includes the sensors' offsets. ``covariances`` are those of ``[states, forces]`` at
    the least certain instants.
    """

    estimate: Estimate
    solution: Solution
    active: Sequence[int]
    used: Sequence[int]
    fitted: Array
    probes: Array
    probe_std: Array
    covariances: Array


@dataclass(frozen=True, eq=False)
class LatentForceSmoother:
    """Estimates the unknown inputs of ``system`` from a whole record, with nothing to tune.

    By default the loads that acted are chosen from among the unknown ones, and each is given a
    variance that adapts in time and frequency. With a ``prior``, such as ``Matern()``, all of them
    are that steady process instead. ``measurement_variance``, one number or one for each sensor,
    is the least noise to assume; the record may show more. ``quick`` stops learning early.
    """

    system: StateSpace
    _: KW_ONLY
    prior: Prior | None = None
    measurement_variance: float | ArrayLike | None = None
    keep_states: bool = True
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
        system, unknown = self.system, self.system.unknown_inputs
        probes = probes or system.select(outputs=[])
        y = as_rows(measurements, system.output_count, "The measurements")
        used, warnings = _usable(system, y)
        known = as_known_inputs(known_inputs, len(y), len(system.known_inputs))
        known_states, (known_y, known_probes) = _known_response(known, system, probes)
        modes = Modes.of(system.select(outputs=used, inputs=unknown), len(y))
        least = np.asarray(self.measurement_variance)[used]
        solution = solve(
            modes,
            (y - known_y)[:, used],
            least,
            prior=self.prior,
            step=system.step,
            quick=self.quick,
        )

        hypothesis, loads = solution.hypothesis, list(solution.steady.loads)
        blocks, D = hypothesis.blocks, probes.D[:, unknown][:, loads]
        spread = Spread(blocks, blocks.modes.read_by(probes.C, D))
        posterior = smooth(
            blocks, hypothesis.atoms, hypothesis.mismatch.disturbances(blocks), spread
        )
        forces, variance = np.zeros((2, len(y), len(unknown)))
        forces[:, loads], variance[:, loads] = posterior.forces, spread.forces
        variance += _unseen(solution) ** 2
        direct = system.D[:, unknown][:, loads]
        fitted = known_y + outputs(blocks, blocks.modes.read_by(system.C, direct), posterior)
        fitted[:, used] = known_y[:, used] + blocks.fitted(posterior.states, posterior.forces)
        active = sorted({loads[band.load] for band in hypothesis.envelopes})
        if not active:
            warnings.append("No force stands out from the noise.")
        noise = np.full(system.output_count, np.inf)
        noise[used] = blocks.noise
        estimate = Estimate(
            forces=forces,
            force_std=np.sqrt(variance),
            innovations=y - fitted,
            states=known_states + states(blocks, posterior) if self.keep_states else None,
            log_likelihood=posterior.log_likelihood,
            variances={"measurement_variance": noise},
            warnings=tuple(warnings),
        )
        probed = known_probes + outputs(blocks, blocks.modes.read_by(probes.C, D), posterior)
        n = system.state_count
        placed = np.eye(n + len(unknown))[:, np.append(np.arange(n), n + np.array(loads))]
        covariances = placed @ spread.worst_covariances() @ placed.T
        return Analysis(
            estimate, solution, active, used, fitted, probed, np.sqrt(spread.probes), covariances
        )


def _usable(system: StateSpace, y: Array) -> tuple[list[int], list[str]]:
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
            warnings.append(f"{title} never changes or has too few readings, and was left out.")
    if not used:
        raise InputError("No sensor's readings ever change. Check the record and its channels.")
    return used, warnings


def _known_response(known: Array, *systems: StateSpace) -> tuple[Array | float, list[Array]]:
    """The states under the known loads alone, from rest, and each system's outputs."""
    if not known.size:
        return 0.0, [np.zeros((len(known), system.output_count)) for system in systems]
    columns = systems[0].known_inputs
    driven = systems[0].select(inputs=columns)
    start = np.zeros(driven.state_count) if driven.shift is None else -driven.shift @ known[0]
    x = state_history(driven, known, start)[0]
    return x, [x @ system.C.T + known @ system.D[:, columns].T for system in systems]


def _unseen(solution: Solution) -> Array:
    """For each load, the size of a pulse that could hide where the prior allows none.

    It is as wide as the pulses that carry most of the estimate.
    """
    hypothesis = solution.hypothesis
    shares = hypothesis.atoms.totals(hypothesis.posterior.atoms.explained, hypothesis.envelopes)
    spacing = max(shares, key=lambda band: shares[band].sum()).spacing if shares else 4
    shape = spacing * Band(0, spacing).gain(solution.steady.spectra.frequencies)
    return detection_limits(solution.steady, shape) * (not solution.priors or 0.0)
