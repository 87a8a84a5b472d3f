"""A chain with non-linear springs, as sensors see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, frozen, positive, settle, whole_number
from structkf.channels import Load, Sensor, require_distinct_names
from structkf.diagnostics import warn
from structkf.errors import EstimationError, InputError
from structkf.fem.chain.chain import GROUNDINGS, Chain
from structkf.modal.model import base_feedthrough
from structkf.statespace.nonlinear.integration import CONVERGED, SHORTEST, Row, integrate
from structkf.statespace.nonlinear.sensing import Sensing
from structkf.statespace.nonlinear.transition import discretise
from structkf.statespace.system import StateSpace

_OVERSAMPLING = 32
_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class NonlinearSystem:
    """``M a = L u - T' g(T x, T v)``, where ``T`` gives the drifts and ``g`` the springs' forces.

    The state is the displacement and the velocity of each mass in turn, in SI.

    Args:
        chain: The structure.
        sensors: The outputs.
        loads: The inputs ``u``.
        sample_rate: In Hz.
        discretization: Between samples the loads are linear (``"foh"``) or held (``"zoh"``).
    """

    chain: Chain
    sensors: Sequence[Sensor]
    loads: Sequence[Load]
    sample_rate: float
    discretization: str = "foh"

    def __post_init__(self) -> None:
        if not isinstance(self.chain, Chain):
            raise InputError(f"Only a Chain can be non-linear, not a {type(self.chain).__name__}.")
        if self.discretization not in ("foh", "zoh"):
            raise InputError(
                f'A non-linear chain takes the discretization "foh" or "zoh", not '
                f"{self.discretization!r}."
            )
        rate = positive(self.sample_rate, "The sample rate")
        settle(self, sensors=tuple(self.sensors), loads=tuple(self.loads), sample_rate=rate)
        require_distinct_names([*self.sensors, *self.loads])
        _ = self._sensing  # refuses channels that are not on the chain

    @property
    def step(self) -> float:
        """The time between samples."""
        return 1 / self.sample_rate

    @property
    def state_count(self) -> int:
        """Two for each mass."""
        return 2 * self.chain.dof_count

    @property
    def input_count(self) -> int:
        """The number of loads, known and unknown."""
        return len(self.loads)

    @property
    def output_count(self) -> int:
        """The number of sensors."""
        return len(self.sensors)

    @property
    def known_inputs(self) -> list[int]:
        """The columns of the loads that are given."""
        return [j for j, load in enumerate(self.loads) if load.known]

    @property
    def unknown_inputs(self) -> list[int]:
        """The columns of the loads that are estimated."""
        return [j for j, load in enumerate(self.loads) if not load.known]

    def outputs(self, states: ArrayLike, inputs: ArrayLike) -> Array:
        """The (samples, sensors) readings for time-first states and inputs."""
        x = _as_rows(states, self.state_count, "states")
        return self._sensing.read(x, _as_rows(inputs, self.input_count, "inputs", len(x)))

    def simulate(
        self,
        inputs: ArrayLike | Callable[[Array], ArrayLike],
        samples: int | None = None,
        initial_state: ArrayLike | None = None,
    ) -> tuple[Array, Array]:
        """Integrate the motion to about ten digits.

        Args:
            inputs: (samples, loads), held between samples as ``discretization`` says. Or a function
                from evenly spaced times to such an array, which is followed between samples.
            samples: How many, for a function.
            initial_state: (states,). By default at rest.

        Returns:
            The readings, (samples, sensors), and the states, (samples, states).
        """
        u, pieces, fineness = self._pieces(inputs, samples)
        states = np.zeros((len(u), self.state_count))
        if initial_state is not None:
            states[0] = _as_rows(initial_state, self.state_count, "initial state", 1)
        h, missed, length = self.step / fineness, 0, _CHUNK // fineness
        for k in range(0, len(u) - 1, length):
            part = pieces[k * fineness : (k + length) * fineness].copy()
            path, _, more = integrate(self._row, states[k : k + 1], part, h, CONVERGED)
            states[k + 1 : k + 1 + length], missed = path[fineness - 1 :: fineness], missed + more
            if np.isnan(path[-1]).any():
                time = k * self.step + (1 + np.isnan(path).any(axis=1).argmax()) * h
                raise EstimationError(
                    f"The chain's motion became unbounded {time:.4g} s into the simulation. Lower "
                    "the loads if a spring softens, or else raise the sample rate."
                )
        if missed > 0.01 * len(pieces) / SHORTEST:
            warn(
                "simulation-not-converged",
                "The simulation did not converge, since a spring law jumps or is very stiff. Round "
                "the jump off, as tanh does for sign, or raise the sample rate.",
            )
        return self.outputs(states, u), states

    @cached_property
    def at_rest(self) -> StateSpace:
        """The system of small motion with held loads, on the same states."""
        n, rest = self.state_count, np.zeros(self.chain.spring_count)
        A, B, _ = discretise(
            self._row, np.array(self.chain.springs.slopes(rest, rest)), self.step, n
        )
        C, D = self.output_jacobian(np.zeros(n)), self._sensing.feedthrough
        return StateSpace(A, B.T, C, D, self.step, sensors=self.sensors, loads=self.loads)

    def output_jacobian(self, state: ArrayLike) -> Array:
        """The (sensors, states) derivative of the readings at one state."""
        x = _as_rows(state, self.state_count, "state")[0]
        return self._sensing.jacobian(self._sensing.tangent(x))

    @cached_property
    def _row(self) -> Row:
        chain, ground = self.chain, GROUNDINGS[self.chain.grounded]
        masses = np.array(chain.masses)
        drive = np.reshape([chain.load_vector(load) for load in self.loads], (-1, len(masses)))
        drive = np.pad(drive / masses, ((0, 0), ground)).copy()
        return Row(chain.springs, masses, np.pad(1 / masses, ground), drive, ground[0])

    @cached_property
    def _sensing(self) -> Sensing:
        chain, row = self.chain, self._row

        def rows(*quantities: str) -> Array:
            chosen = [chain.sensor_row(s) * (s.quantity in quantities) for s in self.sensors]
            return np.reshape(chosen, (-1, chain.dof_count))

        felt, drive = rows("acceleration"), row.drive[:, row.mobility > 0]
        states = np.stack([rows("displacement", "strain"), rows("velocity")], axis=-1)
        return Sensing(
            row,
            -felt / row.masses @ chain.drift_rows.T,
            states.reshape(-1, self.state_count),
            (felt @ drive.T + base_feedthrough(chain, self.sensors, self.loads)).copy(),
            self.state_count,
        )

    def _pieces(
        self, inputs: ArrayLike | Callable[[Array], ArrayLike], samples: int | None
    ) -> tuple[Array, Array, int]:
        """The sampled loads, the polynomials between, and how many of those make one step."""
        if not callable(inputs):
            u = _as_rows(inputs, self.input_count, "inputs", samples)
            return u, _lines(u[:-1], np.diff(u, axis=0) * (self.discretization == "foh")), 1
        from scipy.interpolate import CubicSpline

        count = _OVERSAMPLING * whole_number(samples, "The number of samples")
        time = np.arange(count) * self.step / _OVERSAMPLING
        u = _as_rows(inputs(time), self.input_count, "inputs", count)
        pieces = CubicSpline(np.arange(count), u).c[::-1, : count - _OVERSAMPLING]
        return u[::_OVERSAMPLING], pieces.swapaxes(0, 1), _OVERSAMPLING


def _lines(starts: Array, ramps: Array) -> Array:
    """Straight lines as the cubic polynomials that the integrator takes."""
    pieces = np.zeros((len(starts), 4, starts.shape[1]))
    pieces[:, 0], pieces[:, 1] = starts, ramps
    return pieces


def _as_rows(values: ArrayLike, width: int, name: str, count: int | None = None) -> Array:
    """A checked copy, since compiled code does not check its indices."""
    given = frozen(values, f"The {name}")
    rows = given[:, None] if given.ndim == 1 and width == 1 else np.atleast_2d(given)
    if rows.shape[1:] != (width,) or not len(rows) or count not in (None, len(rows)):
        raise InputError(f"The {name} must be ({count or 'samples'}, {width}), not {given.shape}.")
    return rows.copy()
