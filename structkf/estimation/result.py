"""The answer to "what force acted, where, when, and how sure is that?"."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from structkf._values import Array, Mask, positive, with_margin
from structkf.channels import Load, Place, Sensor
from structkf.diagnostics import DERIVED, Diagnosed, Diagnostic
from structkf.errors import InputError, suggest
from structkf.estimation.summaries.fatigue import Rainflow, count_cycles
from structkf.estimation.summaries.spectrum import Spectrum, default_segment, lasts, welch_spectrum
from structkf.fem.structure import Body
from structkf.filters.estimate import TuningCurve
from structkf.statespace.build import Model

_SMALLER = {"kg": (1e3, "g"), "s": (1e6, "microseconds")}
_SENTENCES = {
    "support": "{} resists rotation by {}",
    "joint": "the stiffness of {} is {}",
    "suspension": "the body bounces on {} at {}",
    "sensor-mass": 'sensor "{}" weighs {}',
    "gain": 'the sensitivity of sensor "{}" is {}',
    "delay": 'sensor "{}" lags by {}',
    "high-pass": 'sensor "{}" has a high-pass at {}',
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Location:
    """Where one force acted, in the coordinates of a sensor's ``at``.

    ``probability`` sums to 1 over the mesh's nodes, and ``region`` marks the nodes of the 95 %
    credible region. ``covariance`` (d, d) is that of the refined ``point``. ``alternatives`` are
    other points that explain the record about as well, such as mirror images.
    """

    point: tuple[float, ...]
    probability: Array
    region: Mask
    covariance: Array
    alternatives: Sequence[tuple[float, ...]] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Footprint:
    """How a load is spread.

    Attributes:
        density: Its share for each m^2, or each m of a beam, at the mesh's nodes.
        std: The standard deviation of that.
        resolution: The finest detail that the record shows, in m: half its shortest wave.
    """

    density: Array
    std: Array
    resolution: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Axle:
    """One axle of a vehicle, in SI, each figure with its standard deviation.

    ``path`` is its place at each sample, and NaN while it is off the beam. ``speed`` is its mean
    there, and positive either way. ``weight`` is its load without the bounce. It follows the axle
    before it at the distance ``spacing``, which is None for the first. Two axles that are nearer
    than its ``resolution`` would have been taken for it.
    """

    path: Array
    speed: float
    speed_std: float
    weight: float
    weight_std: float
    spacing: float | None
    spacing_std: float | None
    resolution: float


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """An estimated signal with its standard deviation, in SI."""

    time: Array
    values: Array
    std: Array

    @property
    def peak_index(self) -> int:
        """The sample of largest magnitude."""
        return int(np.abs(self.values).argmax())

    @property
    def peak(self) -> float:
        """The value of largest magnitude, with its sign."""
        return float(self.values[self.peak_index])

    @property
    def peak_std(self) -> float:
        """The standard deviation at the peak."""
        return float(self.std[self.peak_index])

    @property
    def peak_time(self) -> float:
        """When the peak occurs, on the record's time base."""
        return float(self.time[self.peak_index])

    @property
    def lasting(self) -> bool:
        """Whether it goes on, so that its rms and spectrum say more than its peak."""
        return lasts(self.values)

    @property
    def rms(self) -> float:
        """The root mean square over the record, its mean included."""
        return float(np.sqrt(np.mean(self.values**2)))

    @property
    def rms_std(self) -> float:
        """The rms of ``std``, which bounds the rms's error however the errors are correlated."""
        # A filter's first samples can have an enormous band, which tells only of its prior.
        return float(np.sqrt(np.mean(np.minimum(self.std, abs(self.peak) or np.inf) ** 2)))

    def spectrum(self, resolution: float | None = None) -> Spectrum:
        """The power spectral density about the mean, by Welch's method, with its 95 % band.

        Args:
            resolution: The spacing of the lines, in Hz. By default each segment is a quarter of
                the record, and at most 4096 samples.

        Returns:
            The ``density`` at ``frequencies`` in Hz, and its band from ``lower`` to ``upper``.

        Raises:
            InputError: If the record is too short or too coarse for this resolution.
        """
        samples, step = len(self.time), self._step("spectrum")
        segment = default_segment(samples)
        if resolution is not None:
            lines = 1 / step / positive(resolution, "The resolution")
            if not 1.5 < lines < samples + 0.5:
                raise InputError(
                    f"This record allows a resolution from {1 / (samples * step):.4g} to "
                    f"{0.5 / step:.4g} Hz, and not {resolution} Hz."
                )
            segment = round(lines)
        return welch_spectrum(self.values, step, segment, self.rms_std)

    def _step(self, wanted: str) -> float:
        if len(self.time) < 2 or not np.isfinite(self.values).all():
            raise InputError(f"A history with unknown values, or one sample, has no {wanted}.")
        return float(self.time[-1] - self.time[0]) / (len(self.time) - 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class ForceHistory(History):
    """One estimated load. ``location`` is set where its place was searched for.

    ``budget`` says what the variance of the peak is made of, in shares that sum to 1: the doubt
    about the ``place``, the ``sensors`` and the ``structure``, the ``noise``, and the ``misfit``
    that is left.

    A load that is spread has a ``footprint``. Its ``values`` are then its total force and ``at`` is
    its centre. ``width`` is the footprint's standard deviation along one axis in m, and zero for a
    point. An estimated direction lies within the half angle ``cone`` of the load's, in rad at 95 %.
    """

    load: Load
    location: Location | None = None
    budget: Mapping[str, float] = field(default_factory=dict)
    width: float = 0.0
    width_std: float = 0.0
    footprint: Footprint | None = None
    cone: float | None = None
    axle: Axle | None = None

    @property
    def name(self) -> str:
        """The load's name."""
        return self.load.name

    @property
    def at(self) -> Place | None:
        """The given or located place."""
        return self.load.at

    @property
    def lasting(self) -> bool:
        """Whether it goes on in one place. An axle is described by its weight instead."""
        return self.axle is None and super().lasting

    @property
    def speed(self) -> float | None:
        """Of an ``axle``, in m/s."""
        return None if self.axle is None else self.axle.speed

    @property
    def path(self) -> Array | None:
        """An ``axle``'s place at each sample in m, and NaN while it is off the beam."""
        return None if self.axle is None else self.axle.path

    def load_at(self, sample: int) -> Load:
        """The load where it is at one sample. Off the beam an axle is zero, wherever it is put."""
        if self.path is None or np.isnan(self.path[sample]):
            return self.load
        return replace(self.load, at=self.path[sample])

    @property
    def impulse(self) -> float:
        """The integral over the record."""
        return float(np.trapezoid(self.values, self.time))


@dataclass(frozen=True, eq=False, kw_only=True)
class ResponseHistory(History):
    """What a virtual sensor would have read."""

    sensor: Sensor

    @property
    def name(self) -> str:
        """The sensor's name."""
        return self.sensor.name

    def rainflow(self, slope: float = 3.0, cycles: float | None = None) -> Rainflow:
        """The rainflow count (ASTM E1049) and the damage-equivalent range, in SI.

        Args:
            slope: The exponent ``m`` of the S-N curve ``N = C / range^m``. It is 3 for welded
                steel.
            cycles: How many cycles of the equivalent range do the record's damage. By default one
                for each second of the record, and at least one.

        Returns:
            Each cycle's ``ranges``, ``means`` and ``counts``, and the ``equivalent_range``.

        Raises:
            InputError: If ``slope`` or ``cycles`` is not positive.
        """
        duration = len(self.time) * self._step("rainflow count")
        cycles = max(duration, 1.0) if cycles is None else positive(cycles, "The number of cycles")
        return count_cycles(self.values, self.rms_std, positive(slope, "The S-N slope"), cycles)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModalMotion:
    """The structure's estimated motion, from which any field follows.

    ``displacement``, ``velocity`` and ``acceleration`` are modal, (samples, modes).
    ``error_factor`` is (3, modes, rank): for each of the three, ``F F'`` is the covariance of its
    error at the least certain instant. It is None where the estimator gives no covariance.
    """

    displacement: Array
    velocity: Array
    acceleration: Array
    error_factor: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class SensorFit:
    """How well the estimate explains one sensor.

    ``misfit`` is the residual's rms over the reading's. ``whiteness`` is the residual's spectral
    flatness, 1 for white noise. ``left_out_misfit`` is the misfit when the sensor is predicted
    from the others alone.
    """

    name: str
    misfit: float
    whiteness: float
    left_out_misfit: float | None = None


@dataclass(frozen=True, kw_only=True)
class Learned:
    """One thing the record taught of the structure or of a sensor, with its standard deviation.

    ``kind`` is stable, such as ``"support"`` or ``"sensor-mass"``, and ``name`` says whose it is.
    """

    kind: str
    name: str
    value: float
    std: float
    unit: str

    def __str__(self) -> str:
        scale, unit = (
            _SMALLER.get(self.unit, (1.0, self.unit))
            if self.kind[:5] != "chain"
            else (1.0, self.unit)
        )
        amount = f"{with_margin(scale * self.value, 1.96 * scale * self.std)} {unit}"
        text = _SENTENCES.get(self.kind, "{} is {}").format(self.name, amount)
        return f"{text[0].upper()}{text[1:]}."


def require_sample(time: Array, sample: int) -> None:
    """Refuse the number of a sample that a record lacks."""
    if not isinstance(sample, Integral) or not -len(time) <= sample < len(time):
        raise InputError(f"The record has {len(time)} samples, so there is no {sample}.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Diagnosed):
    """An estimate with all that is needed to judge it and to draw it.

    Attributes:
        method: The one that ran.
        time: In seconds, (samples,).
        forces: Strongest first. Empty when no force stands out from the noise.
        model: The one that was used, with any correction.
        sensors: Those that were used.
        measured: Their readings in SI, (samples, sensors).
        fitted: What the estimate makes of those.
        motion: That of the modes, from which any field follows. None where the model has no mesh.
        virtual: The histories of the virtual sensors.
        fits: How well each sensor is explained.
        tuning: The search for a filter's force variance, where one was asked for.
        warnings: The messages of the diagnostics, but for the notes.
        diagnostics: What is doubtful.
        choices: What was decided and why, in plain words.
        settings: The same as numbers and text.
        learned: What the record taught of the structure and its sensors.
        total: The force of several listed pressures together, in N.
    """

    method: str
    time: Array
    forces: Sequence[ForceHistory]
    model: Model
    sensors: Sequence[Sensor]
    measured: Array
    fitted: Array
    motion: ModalMotion | None = None
    virtual: Sequence[ResponseHistory] = ()
    fits: Sequence[SensorFit] = ()
    tuning: TuningCurve | None = None
    warnings: Sequence[str] = DERIVED
    diagnostics: Sequence[Diagnostic] = DERIVED
    choices: Sequence[str] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    learned: Sequence[Learned] = ()
    total: History | None = None

    @property
    def fatigue(self) -> dict[str, Rainflow]:
        """The default rainflow count of each virtual strain or stress, by its name."""
        return {
            history.name: history.rainflow()
            for history in self.virtual
            if history.sensor.quantity in ("strain", "stress") and np.isfinite(history.peak)
        }

    def direction_of(self, force: ForceHistory) -> tuple[float, ...]:
        """The unit vector in space along which a force is positive.

        Args:
            force: One of the ``forces``.
        """
        load, body = force.load, getattr(self.model, "body", self.model)
        if not isinstance(body, Body):
            return tuple(load.direction or (0.0, 0.0, 1.0))  # type: ignore[arg-type]
        point, direction = body.coordinates.mean(axis=0, keepdims=True), load.direction
        if load.at is not None:
            point, direction = body.place(load)
        return tuple((body.directions(point, direction)[0] + 0.0).tolist())

    def force(self, name: str) -> ForceHistory:
        """The force of this name.

        Args:
            name: That of a listed load, or the one that a located force was given.

        Returns:
            Its history.

        Raises:
            InputError: If no force has that name.
        """
        named = {force.name: force for force in self.forces}
        if name not in named:
            raise InputError(f'The result has no force "{name}". {suggest(str(name), named)}')
        return named[name]
