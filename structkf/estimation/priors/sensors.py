"""The priors of a sensor: its mass and place, its measuring chain, and what else it picks up."""

from collections.abc import Sequence

import numpy as np

from structkf._values import Array, IndexArray
from structkf.channels import Sensor
from structkf.estimation.priors.parameters import Parameter
from structkf.estimation.priors.tolerances import Tolerances

# An accelerometer with its stud and cable weighs some grams, and is chosen light for its structure.
TYPICAL_MASS, LARGEST_MASS_SHARE = 0.005, 0.003
# An IEPE channel cuts off at a few Hz. A chain is chosen to pass the first resonance, so the
# corner is between these shares of it.
HIGH_PASS, HIGH_PASS_SHARES = 2.0, (0.02, 0.3)

ACROSS = 0.3
"""Of the rms of its kind: a sensor that reads less is off by over a tenth through its tilt and its
transverse sensitivity, which are some 3 % of the motion."""

PASSBAND = 0.4  # of the sample rate: the band that an anti-alias filter passes

MAINS = (50.0, 60.0)  # Hz
HARMONICS = (1, 2, 3)
DRIFT_DEGREE = 4  # of the polynomial for a slow bias within one window

# Standard deviations, as shares of the sensor's signal. The record teaches all but the first.
OFFSET, DRIFT, ZERO_SHIFT, HUM = 3.0, 0.01, 0.01, 0.02


def may_weigh(sensor: Sensor) -> bool:
    """Whether a sensor has a mass that was not stated. Gauges and optical sensors have none."""
    return sensor.mass is None and sensor.quantity == "acceleration"


def masses(
    sensors: Sequence[Sensor], structure_mass: float, tolerances: Tolerances
) -> list[Parameter]:
    """Each sensor's mass, and a factor that those of no stated mass share, being of one make.

    A sensor is chosen to be light, so a heavy one is no likelier than a log-normal says.
    """
    typical = min(TYPICAL_MASS, LARGEST_MASS_SHARE * structure_mass)
    priors = [Parameter("make", 1.0, tolerances.sensor_mass, heavy=False)]
    for i, sensor in enumerate(sensors):
        if sensor.mass:  # its stud and some of its cable move with it
            priors.append(Parameter("stated mass", sensor.mass, tolerances.sensor_mass / 6, i))
        elif may_weigh(sensor) and tolerances.sensor_mass:
            priors.append(Parameter("sensor mass", typical, tolerances.sensor_mass / 2, i))
    return priors


def position(sensor: Sensor, extent: float, tolerances: Tolerances) -> float:
    """The standard deviation of the sensor's place along each way, in m."""
    stated = sensor.position_tolerance
    return tolerances.position * extent if stated is None else stated


def gain_tolerance(sensor: Sensor, tolerances: Tolerances) -> float:
    """The standard deviation of the sensor's sensitivity, as a share."""
    return tolerances.gain if sensor.gain_tolerance is None else sensor.gain_tolerance


def chain(
    sensors: Sequence[Sensor], band: float, first_resonance: float, tolerances: Tolerances
) -> list[Parameter]:
    """All gains, then all delays in s beyond the stated ones, then all high-pass corners in rad/s.

    ``band`` is in Hz, and ``first_resonance`` in rad/s. Gauges pass a steady signal.
    """
    gains, delays, corners = [], [], []
    for i, sensor in enumerate(sensors):
        gain = gain_tolerance(sensor, tolerances)
        delay = tolerances.delay / band * (1.0 if sensor.delay is None else 0.25)
        open_corner = sensor.high_pass is None and sensor.quantity in ("acceleration", "velocity")
        spread = (
            float(np.clip(2 * np.pi * HIGH_PASS, *np.multiply(first_resonance, HIGH_PASS_SHARES)))
            * open_corner
            * bool(tolerances.delay)
        )
        gains.append(Parameter("gain", 1.0, gain, i, positive=False))
        delays.append(Parameter("delay", 0.0, delay, i, positive=False))
        corner = 2 * np.pi * (sensor.high_pass or 0.0)
        corners.append(Parameter("high-pass", corner, spread, i, positive=False))
    return [*gains, *delays, *corners]


def interference(time: Array, shocks: Sequence[float]) -> tuple[Array, IndexArray]:
    """What a channel reads beside the motion: (terms, samples), and each term's number in
    ``INTERFERENCE``. The zero of a piezoelectric sensor shifts at the times of ``shocks``."""
    span, step = time[-1] - time[0], time[1] - time[0]
    slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(time)), DRIFT_DEGREE).T
    rows, kinds = [slow[0], *slow], [0] + [1] * len(slow)
    rows += [1.0 * (time >= shock) for shock in shocks]
    kinds += [2] * len(shocks)
    for kind, frequency in enumerate(HUM_LINES, start=3):
        if frequency * step < 0.5 and frequency * span > 0.25:
            rows += [np.cos(2 * np.pi * frequency * time), np.sin(2 * np.pi * frequency * time)]
            kinds += [kind, kind]
    return np.array(rows), np.array(kinds)


def resolves_hum(duration: float) -> bool:
    """Whether so many seconds tell the mains' frequencies apart."""
    return duration > 1 / abs(MAINS[1] - MAINS[0])


HUM_LINES = tuple(mains * harmonic for mains in MAINS for harmonic in HARMONICS)
INTERFERENCE = np.array([OFFSET, DRIFT, ZERO_SHIFT, *(HUM / h for _ in MAINS for h in HARMONICS)])
