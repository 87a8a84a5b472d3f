"""Lasting loads on measured and simulated structures. ``data`` is the outside data.

Each case scores one history: the unknown load, or else the sensor that was left out.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

import structkf as skf
from benchmarks.cases.as_built import simulated
from benchmarks.cases.as_built.faults import COMMON, built
from benchmarks.cases.as_built.signals import FINE_RATE, FINE_TIME, RATE
from benchmarks.cases.chain import chain_case

FRAMES = {
    "flexible": skf.Chain([1, 1.12, 1.11], [2539, 3774, 3710], [4.89, 0.01, 0]),
    "stiff": skf.Chain([1, 1.32, 0.65], [12433, 10677, 8663], [1.29, 7.46, 54.6]),
}
HOTEL = skf.Chain([1] * 5, [10587] * 2 + [8072] * 3, [58] * 2 + [34] * 3)
TOWER = skf.Chain(
    [33665] * 5, np.array([3.873, 4.319, 4.263, 8.957, 17.798]) * 1e6, [0, 127456, 0, 182671, 17875]
)
DAMPER_MASS = 1500  # kg, on the tower's fourth floor
SILVERBOX = skf.Chain([5.366e-6], 0.9935, 2.254e-4, cubic_stiffnesses=3.445)


@dataclass(frozen=True)
class LastingCase:
    """``truth`` is that of the ``virtual`` sensor if there is one. ``ends`` samples at each end
    are not scored."""

    model: object
    sensors: list
    record: skf.Record
    loads: list
    truth: np.ndarray
    ends: int
    virtual: list = field(default_factory=list)

    def estimate(self, **settings):
        """The result, and the history in it that is scored."""
        inputs = self.model, self.sensors, self.record, self.loads
        result = skf.estimate(*inputs, virtual=self.virtual, **settings)
        return result, (result.virtual if self.virtual else result.forces)[0]

    def score(self, history):
        """The relative error, the share of samples in the 95 % band, and the std over the rms."""
        own = slice(self.ends, len(self.truth) - self.ends)
        truth, std = self.truth[own], history.std[own]
        gap, size = np.abs(history.values[own] - truth), np.linalg.norm(truth)
        return np.linalg.norm(gap) / size, np.mean(gap <= 1.96 * std), np.linalg.norm(std) / size


def _case(model, rate, columns, sensors, load, ends, virtual=None):
    """``columns`` has every history by its channel's name. The record gets only the given ones."""
    names = [channel.name for channel in (*sensors, *[load] * load.known)]
    record = skf.Record(np.column_stack([columns[name] for name in names]), rate, names)
    truth = columns[(virtual or load).name]
    return LastingCase(model, sensors, record, [load], truth, ends, [virtual] * bool(virtual))


def _floors(numbers):
    return [skf.Accelerometer(f"a{i}", i) for i in numbers]


def _array(data, name, key):
    with np.load(data / "measured" / name) as arrays:
        return arrays[key].astype(float)


def silverbox(data, test):
    """An electronic Duffing oscillator, from its one displacement."""
    columns = dict(zip("fx", _array(data, "silverbox/test.npz", test).T, strict=True))
    sensors = [skf.DisplacementSensor("x", 1)]
    return _case(SILVERBOX, 1e7 / 2**14, columns, sensors, skf.Force("f", 1), 64)


def shake_table(data, frame, test, floors, left_out=None):
    """A three-storey model frame on a table whose motion is unknown."""
    values = _array(data, f"shake-table/{frame}.npz", test)
    columns = dict(zip(("ground", "a1", "a2", "a3"), values.T, strict=True))
    virtual = left_out and _floors([left_out])[0]
    ground = skf.BaseAcceleration("ground")
    return _case(FRAMES[frame], 120, columns, _floors(floors), ground, 60, virtual)


def hotel(data, quake, *, known=False, stretch="test"):
    """The ground from two floors of a building, or a floor from the roof and the ``known``
    ground."""
    values = _array(data, f"hotel/{stretch}.npz", quake)
    columns = dict(zip(("ground", "a2", "a5"), values.T, strict=True))
    ground, (floor, roof) = skf.BaseAcceleration("ground", known=known), _floors([2, 5])
    if known:
        return _case(HOTEL, 50, columns, [roof], ground, 25, floor)
    return _case(HOTEL, 50, columns, [floor, roof], ground, 25)


def hotel_records(data):
    """The earthquakes to calibrate on, with every channel."""
    with np.load(data / "measured/hotel/calibration.npz") as quakes:
        return {name: skf.Record(quakes[name], 50, ["ground", "a2", "a5"]) for name in quakes}


def tower_record(data, stretch, samples=None):
    """A stretch with every channel."""
    values = _array(data, f"tower/{stretch}.npz", "data")[:samples]
    values = (values - values.mean(axis=0)) * [DAMPER_MASS, 1, 1, 1, 1, 1, -1]
    return skf.Record(values, 100, ["f", "a1", "a2", "a3", "a4", "a5", "x1"])


def tower(data, *, displacement=False, stretch="test"):
    """A five-storey frame that a mass damper drives, from its five floors."""
    record = tower_record(data, stretch, 4096)
    columns = dict(zip(record.names, record.values.T, strict=True))
    virtual = skf.DisplacementSensor("x1", 1) if displacement else None
    return _case(TOWER, 100, columns, _floors(range(1, 6)), skf.Force("f", 4), 200, virtual)


def calibrated(data, name, rate, count, ends):
    """On a model that was identified from another stretch, with its first ``count`` sensors."""
    names, force = ["f", *(f"a{i}" for i in range(1, count + 1))], skf.Force("f")
    calibration, test = (
        _array(data, f"{name}/{stretch}.npz", "data")[:, : count + 1]
        for stretch in ("calibration", "test")
    )
    calibration, test = (x - x.mean(axis=0) for x in (calibration, test))
    sensors = [skf.Accelerometer(name) for name in names[1:]]
    model = skf.identify({force: skf.Record(calibration, rate, names)}, sensors)
    return _case(model, rate, dict(zip(names, test.T, strict=True)), sensors, force, ends)


def bolted_plate(kind, seed, *, left_out=False, faults=COMMON):
    """The plate as built, under three tones or noise from 60 to 800 Hz at a given point."""
    rng = np.random.default_rng([seed, 5])
    if kind == "tones":
        phases = 2 * np.pi * (np.outer(FINE_TIME, rng.uniform(60, 800, 3)) + rng.random(3))
        force = np.sin(phases).sum(axis=1)
    else:
        lines = np.fft.rfftfreq(len(FINE_TIME), 1 / FINE_RATE)
        spectrum = np.fft.rfft(rng.standard_normal(len(FINE_TIME))) * (abs(lines - 430) < 370)
        force = np.fft.irfft(spectrum, len(FINE_TIME))
    force *= 5 / force.std() * np.clip(FINE_TIME / 0.01, 0, 1)
    points = [*simulated.PLATE_POINTS, *[(0.3, 0.17)] * left_out]
    rig = built(simulated.rig_of(simulated.PLATE, points, seed), faults, seed)
    readings, truth = replace(rig, hit=_Given(force)).measured(rng)
    readings[:, -1] -= left_out * readings[:, -1].mean()  # an offset is no response
    sensors = [skf.Accelerometer(f"a{i}", at) for i, at in enumerate(points)]
    columns = {"f": truth} | {sensor.name: y for sensor, y in zip(sensors, readings.T, strict=True)}
    virtual = sensors.pop() if left_out else None
    load, model = skf.Force("f", tuple(rig.place)), simulated.drawn(simulated.PLATE)
    return _case(model, RATE, columns, sensors, load, 100, virtual)


@dataclass(frozen=True)
class _Given:
    """A load on the fine grid, in the place of a rig's hit. It shifts no sensor's zero."""

    values: np.ndarray
    start: float = np.inf

    def __call__(self, time):
        return self.values


def cubic_chain(seed, masses=100, duration=1.0):
    """Nguyen's chain, drawn with every linear and cubic stiffness 5 % above or below its own."""
    case = chain_case(masses, seed, duration=duration)
    real, signs = case.system.chain, np.random.default_rng([seed, 6]).choice([-1, 1], 2)
    drawn = replace(
        real,
        stiffnesses=np.asarray(real.stiffnesses) * (1 + 0.05 * signs[0]),
        cubic_stiffnesses=np.asarray(real.cubic_stiffnesses) * (1 + 0.05 * signs[1]),
    )
    sensors = _floors(range(1, masses + 1))
    columns = {"f": case.truth[:, 0]} | {s.name: case.readings[:, i] for i, s in enumerate(sensors)}
    return _case(drawn, 1024, columns, sensors, skf.Force("f", 1), 32)


def measured_cases(data):
    """By the set's name and the row's, each as a function of no argument."""
    cases = {
        f"silverbox {test}": partial(silverbox, data, test)
        for test in ("multisine", "arrow_high", "arrow_low")
    }
    for frame in FRAMES:
        for test in ("quake", "sine"):
            table, name = partial(shake_table, data, frame, test), f"shake-table {frame} {test}"
            cases[f"{name}, three floors"] = partial(table, (1, 2, 3))
            cases[f"{name}, roof"] = partial(table, (3,))
            cases[f"{name}, floor 2"] = partial(table, (1, 3), 2)
    for known, row in ((False, "ground"), (True, "floor")):
        for quake in ("e3", "e12", "e16"):
            cases[f"hotel {quake}, {row}"] = partial(hotel, data, quake, known=known)
    return cases | {
        "tower force": partial(tower, data),
        "tower displacement": partial(tower, data, displacement=True),
        "f16 three sensors": partial(calibrated, data, "f16", 400, 3, 400),
        "f16 two sensors": partial(calibrated, data, "f16", 400, 2, 400),
        "cantilever-tones": partial(calibrated, data, "cantilever-tones", 1600, 1, 160),
    }
