"""The hits that expected errors are worked out for: their pulse, its prior, and their places."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray
from structkf.channels import Force, Load
from structkf.estimation.inference.transient.hits import LONGEST
from structkf.estimation.priors.hits import Hit
from structkf.placement.expected.structure import BuiltStructure
from structkf.placement.spectra import HIT_CYCLES, ROLL_OFF, Band

_SAMPLES_A_CYCLE = 3.0  # of the band's top: the rate at which the estimator works
_SPAN = 3.5  # standard deviations of the pulse, to each side
_LINES_A_MODE = 2


def working_step(top: float, sample_rate: float) -> float:
    """The estimator's time step, in s."""
    return max(1 / (_SAMPLES_A_CYCLE * top), 1 / sample_rate)


def duration_of(top: float, sample_rate: float) -> float:
    """The seconds of a ring-down that the estimator fits."""
    return LONGEST * working_step(top, sample_rate)


@dataclass(frozen=True, eq=False)
class Pulse:
    """A bell whose spectrum falls to 1/e at ``ROLL_OFF`` of ``top``, seen through a structure.

    It has the energy of a lasting force of unit rms over ``HIT_CYCLES``. Spectra are those under an
    exponential window, up to the last mode: above that the model says nothing of the force.
    """

    structure: BuiltStructure
    top: float
    sample_rate: float

    @property
    def duration(self) -> float:
        """Of the window, in s."""
        return duration_of(self.top, self.sample_rate)

    @property
    def fading(self) -> Array:
        """The rate at which each mode dies away under the window, in 1/s."""
        return self.structure.rates / 2 + 1 / self.duration

    @cached_property
    def samples(self) -> Array:
        """The force at the working rate."""
        bell = np.exp(-((self._time / self._width) ** 2) / 2)
        return bell * np.sqrt(HIT_CYCLES / self.top / (self._step * bell @ bell))

    @cached_property
    def root(self) -> Array:
        """Of the covariance of the samples, once the record has taught the prior their envelope."""
        return Hit(0, self.samples**2, 2 * self._width / self._step).root

    @cached_property
    def error_rows(self) -> Array:
        """From the prior's unknowns to the error as a share. A delay of it all does not count."""
        return without(self.root, self._time * self.samples) / np.linalg.norm(self.samples)

    @cached_property
    def band(self) -> Band:
        """The lines, in Hz."""
        built = self.structure
        w = np.sqrt(built.squares)
        last = w.max() / (2 * np.pi) if built.truncated else np.inf
        poles = -self.fading + 1j * w
        return Band.around(poles, min(self.top, last), density=_LINES_A_MODE)

    @cached_property
    def s(self) -> ComplexArray:
        """The lines as complex frequencies, in rad/s."""
        return 1 / self.duration + 2j * np.pi * self.band.frequencies

    @cached_property
    def receptances(self) -> ComplexArray:
        """Of each mode, (lines, modes)."""
        s = self.s[:, None]
        return 1 / (s**2 + s * self.structure.rates + self.structure.squares)

    @cached_property
    def spectrum(self) -> ComplexArray:
        """Of the force, (lines,)."""
        return self._transform @ self.samples

    @cached_property
    def root_spectra(self) -> ComplexArray:
        """Of each column of ``root``, (lines, unknowns)."""
        return self._transform @ self.root

    @property
    def _step(self) -> float:
        return working_step(self.top, self.sample_rate)

    @property
    def _width(self) -> float:
        return np.sqrt(2) / (2 * np.pi * ROLL_OFF * self.top)

    @cached_property
    def _time(self) -> Array:
        half = np.ceil(_SPAN * self._width / self._step)
        return self._step * np.arange(-half, half + 1)

    @cached_property
    def _transform(self) -> ComplexArray:
        return self._step * np.exp(-np.outer(self.s, self._time))


def without(columns: Array, direction: Array) -> Array:
    """(..., n, k) columns, less their part along a (..., n) direction."""
    size = np.linalg.norm(direction, axis=-1, keepdims=True)
    unit = (direction / np.where(size > 0, size, 1.0))[..., None]
    return columns - unit * (unit * columns).sum(axis=-2, keepdims=True)


@dataclass(frozen=True, eq=False)
class Hits:
    """Single hits of the ``pulse`` times their ``levels``, which drive these ``rows``.

    ``moves`` (hits, ways, modes) is what one standard deviation of a place's prior, ``reach`` m,
    changes in its shapes. ``loads`` numbers each among the listed loads, if it is one.
    """

    pulse: Pulse
    rows: Array
    moves: Array
    reach: Array
    levels: Array
    loads: IndexArray | None = None

    @classmethod
    def anywhere(cls, pulse: Pulse, points: Array, level: float) -> Self:
        """At points that the estimator has to find: an even spread over the body is their prior."""
        built = pulse.structure
        rows, slopes = built.rows_and_slopes("displacement", points, None)
        reach = np.full(len(points), built.extent / np.sqrt(12))
        return cls(pulse, rows, reach[0] * slopes @ built.shapes, reach, level + 0 * reach)

    @classmethod
    def at_loads(cls, pulse: Pulse, loads: Sequence[Load], levels: Array) -> Self:
        """At given places, which are off by their tolerance."""
        built, body = pulse.structure, pulse.structure.skin.body
        rows = np.array([body.load_vector(load) @ built.vectors for load in loads])
        moves = np.zeros((len(loads), body.coordinates.shape[1], len(built.squares)))
        reach = np.zeros(len(loads))
        for j, load in enumerate(loads):
            if isinstance(load, Force) and body.continuous and not isinstance(load.at, str):
                stated, usual = load.position_tolerance, built.tolerances.force_position
                reach[j] = usual * built.extent if stated is None else stated
                point, direction = body.place(load)
                along = direction or tuple(body.directions(point)[0])
                slopes = built.rows_and_slopes("displacement", point, along)[1][0]
                moves[j] = reach[j] * slopes @ built.shapes
        return cls(pulse, rows, moves, reach, np.asarray(levels), np.arange(len(loads)))

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, which: IndexArray | slice) -> Self:
        """Some of them."""
        parts = {name: getattr(self, name)[which] for name in ("rows", "moves", "reach", "levels")}
        return replace(self, **parts, loads=None if self.loads is None else self.loads[which])

    @cached_property
    def shapes(self) -> Array:
        """How much each drives each mode, (hits, modes)."""
        return self.rows @ self.pulse.structure.shapes

    @cached_property
    def changes(self) -> Array:
        """Of those with the structure's unknowns, (hits, modes, unknowns)."""
        return self.pulse.structure.changes(self.rows)

    @cached_property
    def unknowns(self) -> tuple[slice, slice, slice]:
        """Where the structure's, the place's and the history's lie among all that sensors share."""
        sizes = self.pulse.structure.doubts.shape[1], self.moves.shape[1], self.pulse.root.shape[1]
        a, b, c = np.cumsum(sizes).tolist()
        return slice(0, a), slice(a, b), slice(b, c)

    @property
    def size(self) -> int:
        """The number of those unknowns."""
        return self.unknowns[2].stop
