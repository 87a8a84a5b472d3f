"""One step of a non-linear chain towards the next readings, for the filters that run on it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from structkf._compiled import kernel
from structkf._values import Array, IndexArray, Mask
from structkf.filters.nonlinear.update import correct
from structkf.filters.stream import State
from structkf.statespace.nonlinear.integration import PREDICTED, Row, integrate
from structkf.statespace.nonlinear.sensing import Sensing, Tangent
from structkf.statespace.nonlinear.system import NonlinearSystem
from structkf.statespace.nonlinear.transition import discretise

# The rows of what is remembered of the loads: their last values and differences, and the recent
# peaks of the squares of their first and second differences.
INPUTS, CHANGE, SWING, BEND = range(4)
_FADING = 0.95
# An error that persists from step to step counts as white noise of this many times its size.
_PERSISTENCE = 3.0


@dataclass(frozen=True, eq=False)
class Stepper:
    """A system, and how its loads behave between samples.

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
        sensing = replace(system._sensing, width=system.state_count + len(unknown))
        # The differences of a force that no sensor feels at once are noise, which would grow.
        follows = np.zeros(system.input_count)
        if not len(offsets):
            follows[sensing.feedthrough.any(axis=0)] = follows[known] = 1.0
        loads = unknown, known, jumps, ramps, follows, offsets
        return cls(system._row, sensing, system.step, *loads, iterates)

    @cached_property
    def powers(self) -> Array:
        """What a load's value, change and last change give its polynomial: (3, 4, loads)."""
        powers, bend = np.zeros((3, 4, len(self.jumps))), self.follows * self.ramps / 2
        powers[0, 0], powers[1, :3] = 1.0, (self.jumps, self.ramps - bend, bend)
        powers[2, 1:3] = bend, -bend
        return powers

    @cached_property
    def entry(self) -> Array:
        """The shares of ``B`` and of ``B1`` in what a change of each load does to the states."""
        return np.array([self.jumps - self.follows * self.ramps / 12, self.ramps])

    @cached_property
    def misses(self) -> Array:
        """The mean of a load over a step is off its hold by half its first difference, or by a
        twelfth of the second if it is ramped. This has a row for each of the two."""
        return _PERSISTENCE * self.follows * np.array([(1 - self.ramps) / 2, self.ramps / 12])

    def pieces(self, inputs: Array, change: Array, last_change: Array) -> Array:
        """The loads over a step as polynomials, from each row of ``inputs`` on."""
        powers = self.powers
        return powers[0] * inputs[:, None] + (powers[1] * change + powers[2] * last_change)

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
    tangent: Tangent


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


def innovation_and_pull(ahead: Prediction, prior: Array) -> Array:
    """The case that ``correct`` takes, for an increment whose prior mean is zero."""
    return np.concatenate([ahead.innovation, -(prior @ ahead.increment)])[:, None]


def remember(stepper: Stepper, loads: Array, mean: Array, known: Array, first: bool) -> None:
    """Note the loads of the sample just filtered."""
    now = np.empty(loads.shape[1])
    now[stepper.unknown], now[stepper.known] = mean[len(mean) - len(stepper.unknown) :], known
    change = np.zeros(len(now)) if first else now - loads[INPUTS]
    _unevenness(loads, change, loads[SWING:])
    loads[INPUTS], loads[CHANGE] = now, change


def _stepped(
    stepper: Stepper, loads: Array, mean: Array, change: Array, y: Array, first: bool
) -> Prediction:
    sensing, unknown, size = stepper.sensing, stepper.unknown, len(mean)
    x, inputs = mean[None, : size - len(unknown)], loads[INPUTS] + change
    if first:
        F, (B, B1) = np.eye(size), np.zeros((2, len(change), size))
    else:
        pieces = stepper.pieces(loads[None, INPUTS], change, loads[CHANGE])
        x, slopes, _ = integrate(stepper.row, x, pieces, stepper.step, PREDICTED)
        F, B, B1 = discretise(stepper.row, slopes, stepper.step, size)
    tangent = sensing.tangent(x[0])
    H, G = sensing.jacobian(tangent), np.empty((len(unknown), size))
    _join_forces(unknown, stepper.entry, sensing.feedthrough, B, B1, F, G, H)
    ahead = np.concatenate([x[0], inputs[unknown]])
    innovation = y - sensing.read(x[0], inputs, tangent.table[0])
    offsets = stepper.offsets if len(stepper.offsets) else _offsets(stepper, loads, change)
    E, hold = H @ G.T, offsets @ B
    return Prediction(ahead, change[unknown], innovation, F, G, H, E, offsets, hold, tangent)


@kernel
def _join_forces(
    unknown: IndexArray, entry: Array, D: Array, B: Array, B1: Array, F: Array, G: Array, H: Array
) -> None:
    """Fill ``G``, and the last columns of ``F`` and ``H``."""
    for k in range(len(unknown)):
        j, column = unknown[k], len(F) - len(unknown) + k
        for i in range(len(F)):
            F[i, column], G[k, i] = B[j, i], entry[0, j] * B[j, i] + entry[1, j] * B1[j, i]
        for i in range(len(H)):
            H[i, column] = D[i, j]
        F[column, column] = G[k, column] = 1.0


def _offsets(stepper: Stepper, loads: Array, change: Array) -> Array:
    squares = np.empty((2, len(change)))
    _unevenness(loads, change, squares)
    swing, bend = stepper.misses * np.sqrt(squares)
    return np.diag(swing + bend)


@kernel
def _unevenness(loads: Array, change: Array, out: Array) -> None:
    """The rows ``SWING`` and ``BEND`` after this ``change``."""
    for j in range(len(change)):
        for row in range(2):
            difference, faded = change[j] - row * loads[CHANGE, j], _FADING * loads[SWING + row, j]
            out[row, j] = faded if faded > difference * difference else difference * difference
