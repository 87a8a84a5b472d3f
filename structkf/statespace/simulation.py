"""Simulated records: what sensors would read under given loads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, frozen, positive, unmasked
from structkf.channels import Channel, Load, MovingForce, Sensor, require_distinct_names
from structkf.errors import InputError
from structkf.fem.structure import Structure
from structkf.modal.defaults import reduced_for
from structkf.modal.model import ModalModel
from structkf.record import Record
from structkf.statespace.build import Model, is_nonlinear, state_space
from structkf.statespace.holds import first_order_hold
from structkf.statespace.moving import crossed, require_roadway
from structkf.statespace.response import response
from structkf.statespace.sensor_effects import carrying, loaded_motion, through_channel
from structkf.statespace.signals import Signal, seeded

_OVERSAMPLING = 10
_MOST_VALUES = 5 * 10**8


def simulate(
    model: Model,
    sensors: Sequence[Sensor],
    loads: Mapping[Load, Signal | ArrayLike],
    *,
    sample_rate: float,
    duration: float,
    snr: float | None = None,
    seed: int = 0,
) -> Record:
    """The record of a structure that starts at rest, with the loads as its last channels.

    Linear models are integrated exactly on a ten times finer grid, and a non-linear chain to
    convergence. A channel's ``unit``, ``sensitivity`` or column number is honoured, and so are a
    sensor's ``mass``, ``delay`` and ``high_pass``, unless the model was measured.

    Args:
        model: A modal or measured model, or a structure.
        sensors: The first channels.
        loads: Each load with its history in SI: a function of time such as a ``Hammer``, or an
            array at the sample rate, which is followed by zeros. A ``MovingForce`` may have one
            number, its weight.
        sample_rate: In Hz.
        duration: In seconds.
        snr: White noise is added this many dB below each sensor's mean square. By default it is
            each sensor's own ``noise``, or none.
        seed: Of that noise.

    Returns:
        The record.

    Raises:
        InputError: If a channel is off the structure, or the record would be too large.

    Examples:
        >>> sine = {hammer: skf.Sine(amplitude=5, frequency=30)}
        >>> skf.simulate(model, sensors, sine, sample_rate=1000, duration=0.5).values.shape
        (500, 3)
    """
    rate = positive(sample_rate, "The sample rate")
    samples = round(min(positive(duration, "The duration") * rate, _MOST_VALUES))
    if not (sensors and loads and samples >= 2):
        raise InputError("A simulation needs a sensor, a load, and at least two samples.")
    if samples * _OVERSAMPLING * (len(sensors) + len(loads)) > _MOST_VALUES:
        raise InputError(
            f"{duration:g} s at {rate:g} Hz is too much for one simulation. Shorten it."
        )
    if snr is not None:
        snr = float(frozen(snr, "snr", 0))
    random = seeded(seed)
    signals = [_signal(history, rate, load) for load, history in loads.items()]

    def inputs(time: Array) -> Array:
        histories = [unmasked(signal(time)) + 0 * time for signal in signals]
        return frozen(np.column_stack(histories), "A load's history")

    require_distinct_names([*sensors, *loads])
    require_roadway(model, list(loads))
    y, u = _readings(*carrying(model, sensors), list(loads), inputs, rate, samples)
    noise = np.array([sensor.noise or 0.0 for sensor in sensors])
    if snr is not None:
        noise = np.sqrt(np.mean(y**2, axis=0)) * 10 ** (-np.clip(snr, -400, 400) / 20)
    y = y + noise * random.standard_normal(y.shape)
    channels = [*sensors, *loads]
    names = [c.channel if isinstance(c.channel, str) else c.name for c in channels]
    return _as_recorded(Record(np.hstack([y, u]), rate, names), channels)


def _readings(
    model: Model,
    sensors: Sequence[Sensor],
    loads: Sequence[Load],
    inputs: Callable[[Array], Array],
    rate: float,
    samples: int,
) -> tuple[Array, Array]:
    """What the sensors read without noise, and the loads, at ``rate``."""
    if not isinstance(model, Structure | ModalModel):
        u = inputs(np.arange(samples) / rate)
        return response(state_space(model, sensors, loads, rate), u), u
    ideal = not any(sensor.delay or sensor.high_pass for sensor in sensors)
    fine = 1 if is_nonlinear(model) and ideal else _OVERSAMPLING
    u = inputs(np.arange(samples * fine) / (fine * rate))
    if is_nonlinear(model):
        from structkf.statespace.nonlinear.system import NonlinearSystem

        y = NonlinearSystem(model, sensors, loads, fine * rate).simulate(inputs, len(u))[0]  # type: ignore[arg-type]
    else:
        modes = reduced_for(model, 2 * rate) if isinstance(model, Structure) else model
        if any(isinstance(load, MovingForce) for load in loads):
            y, u = crossed(modes, sensors, loads, u, 1 / (fine * rate))
        else:
            system = loaded_motion(modes, sensors, loads).first_order()
            y = response(first_order_hold(system, 1 / (fine * rate)), u)
    columns = [through_channel(y[:, i], sensor, fine * rate) for i, sensor in enumerate(sensors)]
    return np.column_stack([column[::fine] for column in columns]), u[::fine]


def _signal(values: Signal | ArrayLike, rate: float, load: Load) -> Signal:
    """A function as it is, a moving force's one weight, or the smooth curve through values."""
    from scipy.interpolate import CubicSpline

    if callable(values):
        return values
    if isinstance(load, MovingForce) and np.ndim(values) == 0:
        weight = frozen(values, f"The weight of {load.title}")
        return lambda time: weight + 0 * time
    u = frozen(values, f"The history of {load.title}", 1)
    if len(u) < 2:
        raise InputError(f"The history of {load.title} needs at least two values.")
    spline, end = CubicSpline(np.arange(len(u)) / rate, u), (len(u) - 0.5) / rate
    return lambda time: np.where(time < end, spline(time), 0.0)


def _as_recorded(record: Record, channels: list[Channel]) -> Record:
    """In the columns and units in which each channel expects to be read."""
    numbered = {c.channel: i for i, c in enumerate(channels) if isinstance(c.channel, int)}
    if max(numbered, default=0) > 10_000:
        raise InputError("A simulated record cannot have more than 10000 columns.")
    others = [i for i in range(len(channels)) if i not in numbered.values()][::-1]
    names: list[str] = []
    units: list[str] = []
    columns: list[Array] = []
    while others or len(names) <= max(numbered, default=-1):
        i = numbered.get(len(names)) if len(names) in numbered or not others else others.pop()
        if i is None:
            name, unit, column = f"unused{len(names)}", "", np.zeros(record.samples)
        else:
            channel, name = replace(channels[i], channel=0), record.names[i]
            unit = "V" if channel.sensitivity else channel.unit or channel.si_unit
            in_si = Record(np.ones(1), units=[unit]).readings([channel]).item()
            column = record.values[:, i] / in_si
        names, units, columns = [*names, name], [*units, unit], [*columns, column]
    return Record(np.column_stack(columns), record.sample_rate, names, units=units)
