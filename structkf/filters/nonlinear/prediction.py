"""One step of a non-linear chain towards the next readings, for the filters that run on it."""

from typing import NamedTuple

import numpy as np
from numba import njit

from structkf._values import Array, IndexArray, Mask
from structkf.filters.nonlinear.update import correct
from structkf.filters.stream import State
from structkf.statespace.nonlinear.integration import PREDICTED, Row, integrate
from structkf.statespace.nonlinear.sensing import Sensing, jacobian, read
from structkf.statespace.nonlinear.system import NonlinearSystem, lines
from structkf.statespace.nonlinear.transition import discretise

# The rows of what is remembered of the loads: their last values and differences, and the recent
# peaks of the squares of their first and second differences.
INPUTS, CHANGE, SWING, BEND = range(4)
_FADING = 0.95
# An error that persists from step to step counts as white noise of this many times its size.
_PERSISTENCE = 3.0


class Stepper(NamedTuple):
    """A system as compiled code takes it.

    ``jumps`` is 1 for each load that takes its new value at the start of a step, and ``ramps`` for
    each that goes there gradually. ``offsets`` is a factor of the variance of the loads' means over
    a step about that. Without it, the variance of a load that ``follows`` comes from its own
    differences, and its ramp bends into the parabola through its last three values. ``iterates``
    says whether the step depends on the force that it leads to.
    """

    row: Row
    sensing: Sensing
    step: float
    unknown: IndexArray
    known: IndexArray
    jumps: Array
    ramps: Array
    follows: Array
    offsets: Array
    iterates: bool

    @classmethod
    def of(cls, system: NonlinearSystem, hold_root: Array, late: bool = False) -> "Stepper":
        """With ``late`` an unknown force has its new value over the step that leads up to it."""
        unknown, known = (np.array(j, int) for j in (system.unknown_inputs, system.known_inputs))
        jumps, offsets = (
            np.zeros(system.input_count),
            np.zeros((len(hold_root), system.input_count)),
        )
        jumps[unknown], offsets[:, unknown] = late, hold_root
        ramps = (1 - jumps) * (system.discretization == "foh")
        iterates = bool(late or ramps.any() or not len(offsets))
        row, sensing = system._row, system._sensing
        # The differences of a force that no sensor feels at once are noise, which would grow.
        follows = np.zeros(system.input_count)
        if not len(offsets):
            follows[sensing.feedthrough.any(axis=0)] = follows[known] = 1.0
        return cls(
            row, sensing, system.step, unknown, known, jumps, ramps, follows, offsets, iterates
        )

    def pieces(self, inputs: Array, change: Array, last_change: Array) -> Array:
        """The loads over a step as polynomials, from each row of ``inputs`` on."""
        pieces = lines(inputs + self.jumps * change, self.ramps * change)
        pieces[:, 2] = self.follows * self.ramps * (change - last_change) / 2
        pieces[:, 1] -= pieces[:, 2]
        return pieces

    def start(self) -> State:
        """An empty ``scatter``, the covariance of the last readings, marks the first sample."""
        return {"loads": np.zeros((4, len(self.jumps))), "scatter": np.empty((0, 0))}


class Prediction(NamedTuple):
    """The next ``[x; u]`` if the unknown forces change by ``increment``, and its derivatives.

    ``F`` is the derivative by the last ``[x; u]``, the rows of ``G`` are those by the increment,
    ``H`` is that of the readings, and ``E = H G'``. The loads are off their holds by ``offsets'``
    times unit noise, which moves the prediction by ``hold'`` times that noise.
    """

    mean: Array
    increment: Array
    innovation: Array
    F: Array
    G: Array
    H: Array
    E: Array
    offsets: Array
    hold: Array


def predict(
    stepper: Stepper,
    loads: Array,
    scatter: Array,
    mean: Array,
    y: Array,
    known: Array,
    prior: Array,
    present: Mask,
) -> Prediction:
    """Step from ``mean`` with the increment that the readings ``y`` suggest.

    Linearising about the last force instead would leave errors far above the noise. One
    Gauss-Newton step from the last increment, weighted as the last readings were, is enough.
    """
    change, m, first = loads[CHANGE].copy(), len(stepper.unknown), not len(scatter)
    change[stepper.known] = known - loads[INPUTS, stepper.known]
    guess = _stepped(stepper, loads, mean, change, y, first)
    if first or not stepper.iterates:
        return guess
    case = innovation_and_pull(guess, prior)
    step = correct(scatter, np.zeros((len(y), m)), guess.E, np.eye(m), prior, case, present)
    change[stepper.unknown] += step.changes[0]
    return _stepped(stepper, loads, mean, change, y, first)


@njit(cache=True)
def innovation_and_pull(ahead: Prediction, prior: Array) -> Array:
    """The case that ``correct`` takes, for an increment whose prior mean is zero."""
    p = len(ahead.innovation)
    case = np.zeros((p + len(prior), 1))
    for i in range(p):
        case[i, 0] = ahead.innovation[i]
    for i in range(len(prior)):
        for j in range(prior.shape[1]):
            case[p + i, 0] -= prior[i, j] * ahead.increment[j]
    return case


@njit(cache=True)
def remember(stepper: Stepper, loads: Array, mean: Array, known: Array, first: bool) -> None:
    """Note the loads of the sample just filtered."""
    now, m = np.empty(loads.shape[1]), len(stepper.unknown)
    for i, j in enumerate(stepper.unknown):
        now[j] = mean[len(mean) - m + i]
    for i, j in enumerate(stepper.known):
        now[j] = known[i]
    for j in range(len(now)):
        change = 0.0 if first else now[j] - loads[INPUTS, j]
        loads[SWING, j], loads[BEND, j] = _unevenness(loads, j, change)
        loads[INPUTS, j], loads[CHANGE, j] = now[j], change


def _stepped(
    stepper: Stepper, loads: Array, mean: Array, change: Array, y: Array, first: bool
) -> Prediction:
    # Called from here, each kernel compiles once. Called from another, it would be compiled again.
    size = len(mean)
    x = mean[None, : size - len(stepper.unknown)]
    if first:
        F, (B, B1) = np.eye(size), np.zeros((2, len(change), size))
    else:
        pieces = stepper.pieces(loads[None, INPUTS], change, loads[CHANGE])
        x, slopes, _ = integrate(stepper.row, x, pieces, stepper.step, PREDICTED)
        F, B, B1 = discretise(stepper.row, slopes, stepper.step, size)
    return _augmented(stepper, loads, change, y, x, F, B, B1)


@njit(cache=True)
def _augmented(
    stepper: Stepper, loads: Array, change: Array, y: Array, x: Array, F: Array, B: Array, B1: Array
) -> Prediction:
    """Join the unknown forces to the states ``x`` and to their padded derivatives."""
    row, sensing, unknown = stepper.row, stepper.sensing, stepper.unknown
    size, n, m, inputs = len(F), x.shape[1], len(unknown), np.empty((1, len(change)))
    for j in range(len(change)):
        inputs[0, j] = loads[INPUTS, j] + change[j]
    H, innovation = jacobian(row, sensing, x[0], size), read(row, sensing, x, inputs)[0]
    ahead, increment, G = np.empty(size), np.empty(m), np.empty((m, size))
    for i in range(n):
        ahead[i] = x[0, i]
    for k, j in enumerate(unknown):
        held = stepper.jumps[j] - stepper.follows[j] * stepper.ramps[j] / 12
        for i in range(size):
            F[i, n + k], G[k, i] = B[j, i], held * B[j, i] + stepper.ramps[j] * B1[j, i]
        for i in range(len(y)):
            H[i, n + k] = sensing.feedthrough[i, j]
        F[n + k, n + k], G[k, n + k], ahead[n + k], increment[k] = 1.0, 1.0, inputs[0, j], change[j]
    for i in range(len(y)):
        innovation[i] = y[i] - innovation[i]
    offsets = stepper.offsets if len(stepper.offsets) else _offsets(stepper, loads, change)
    E, hold = np.dot(H, G.T), np.dot(offsets, B)
    return Prediction(ahead, increment, innovation, F, G, H, E, offsets, hold)


@njit(cache=True)
def _offsets(stepper: Stepper, loads: Array, change: Array) -> Array:
    """The mean of a load over a step is off its hold by half its first difference, or by a twelfth
    of the second if it is ramped."""
    offsets = np.zeros((len(change), len(change)))
    for j in range(len(change)):
        swing, bend = _unevenness(loads, j, change[j])
        std = np.sqrt(bend) / 12 if stepper.ramps[j] else np.sqrt(swing) / 2
        offsets[j, j] = _PERSISTENCE * std * stepper.follows[j]
    return offsets


@njit(cache=True)
def _unevenness(loads: Array, j: int, change: float) -> tuple[float, float]:
    swing = max(_FADING * loads[SWING, j], change**2)
    return swing, max(_FADING * loads[BEND, j], (change - loads[CHANGE, j]) ** 2)
