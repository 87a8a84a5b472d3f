"""``auto`` on a bare state space and arrays."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import positive, settle
from structkf.channels import Load, Sensor
from structkf.errors import InputError
from structkf.estimation.inference.forward.discrete import Discrete
from structkf.estimation.inference.posterior import Posterior, usable
from structkf.estimation.inference.reading.diagnostics import diagnostics_of
from structkf.estimation.inference.reading.explanation import noise_of
from structkf.estimation.inference.systems import Setup, discrete_system
from structkf.estimation.priors.steady import Prior, require_prior
from structkf.estimation.priors.tolerances import EXACT
from structkf.estimation.screening.memory import require_memory
from structkf.filters.argument_checks import as_known_inputs, as_matrix, as_rows, checked_variance
from structkf.filters.estimate import Estimate
from structkf.statespace.system import StateSpace


@dataclass(frozen=True, eq=False)
class LatentForceSmoother:
    """Estimates the unknown inputs of ``system`` from a whole record, with nothing to tune.

    It is the inference of ``auto`` with the system taken as exact.

    Args:
        system: The discrete system, whose loads marked ``known`` are given.
        prior: A steady process, such as ``Matern()``, for every unknown load. By default the loads
            that acted are chosen from among them, and each is hits, a lasting load or both.
        measurement_variance: The least noise to assume: one number, or one for each sensor.
        max_frequency: No force is sought far above this many Hz.
        model_error: The least relative error of the response to allow for in the bands.
        keep_states: Whether to return the states.
        band_limited: Take a first-order hold for the continuous system that it came from. The
            hold joins the samples of a force by straight lines, which blunts its peaks.
        truncated: Allow for the static response of higher modes that the system lacks.
        quick: Has no effect.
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
        require_prior(self.prior)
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
        """Smooth a whole record.

        Args:
            measurements: In SI, (samples, sensors). NaN marks a missing reading.
            known_inputs: The loads marked ``known``, (samples, known loads).

        Returns:
            The estimate, whose ``innovations`` are the residuals of the smoothed fit.
        """
        system, p = self.system, self.system.output_count
        y = as_rows(measurements, p, "The measurements")
        require_memory(len(y), sensors=p, states=system.state_count, loads=system.input_count)
        titles = [sensor.title for sensor in system.sensors] or [f"Output {i}" for i in range(p)]
        used, diagnostics = usable(y, titles)
        known = as_known_inputs(known_inputs, len(y), len(system.known_inputs))
        # An output of no stated kind may hold a static part, as a gauge does.
        sensors = system.sensors or [Sensor(f"y{i}", quantity="displacement") for i in range(p)]
        loads = system.loads or [Load(f"u{j}") for j in range(system.input_count)]
        ideal = [
            replace(sensors[i], noise=None, delay=None, high_pass=None, gain_tolerance=None)
            for i in used
        ]
        setup, seen = (
            Setup(sensors=ideal, loads=loads, tolerances=EXACT),
            system.select(outputs=used),
        )
        options: dict[str, Any] = {"band_limited": self.band_limited, "truncated": self.truncated}
        posterior = Posterior.of(
            lambda survey: [discrete_system(seen, setup, survey, **options)],
            setup,
            y[:, used],
            known,
            system.step,
            top=self.max_frequency or np.inf,
            least_noise=np.asarray(self.measurement_variance)[used],
            steady=self.prior,
        )
        motion, listed = posterior.motion, posterior.instance.system.places.listed
        u = sum(
            (np.outer(d.values, d.source.place.shape) for d in motion.drives),
            np.zeros((len(y), len(loads))),
        )
        std = np.column_stack([posterior.idle_std(place) for place in listed])
        for source, values, spread in posterior.drives:
            column = [place.load for place in listed].index(source.place.load)
            std[:, column] = np.sqrt(
                spread**2 + posterior.unseen(source.place) ** 2 + (self.model_error * values) ** 2
            )
        dynamics = posterior.instance.system.dynamics
        assert isinstance(dynamics, Discrete)
        states = motion.read(np.eye(system.state_count)) - u @ dynamics.shift.T
        fitted, noise = states @ system.C.T + u @ system.D.T, np.full(p, np.inf)
        fitted[:, used] = motion.fitted
        noise[used] = np.maximum(
            noise_of(posterior) ** 2 * (1 - 1e-12), np.asarray(self.measurement_variance)[used]
        )
        names = [track.source.place.load.name for track in posterior.tracks]  # type: ignore[union-attr]
        return Estimate(
            forces=u[:, system.unknown_inputs],
            force_std=std,
            innovations=y - fitted,
            states=states if self.keep_states else None,
            log_likelihood=posterior.found.evidence,
            variances={"measurement_variance": noise},
            diagnostics=(*diagnostics, *diagnostics_of(posterior, names)),
        )
