"""Two measured structures with enough geometry for a model. ``data`` is the outside data."""

from functools import cache

import numpy as np
from scipy.io import loadmat, wavfile

import structkf as skf
from benchmarks.cases.as_built.case import Case, peak_of

FREE_PLATE_HITS = [(place, hit) for place in (1, 2, 4, 6, 7, 8, 11, 14) for hit in (1, 2, 3)]
VIBROMETER_PLACE = 7
VIBROMETER_GAIN = 0.0017581  # m/s for each unit of its channel, if the hammer's is in N
VIBROMETER_DELAY = 0.268e-3  # s
BEFORE_HIT = 20  # samples that show each channel's offset, which in the hammer's is no force
ROLL_OFF, RATE, SAMPLES, LEAD = 1300.0, 6400, 512, 5e-3  # the conditioning: Hz, Hz, samples, s


def free_plate(data, index, *, known=False, raw=False):
    """One of ``FREE_PLATE_HITS`` on a plate that lies on foam, seen by one vibrometer.

    Both channels are filtered by ``exp(-(f / ROLL_OFF)^2)``, given a lead and cut short, unless
    ``raw``, which keeps all of the 51.2 kHz record. The true force is as late as the vibrometer.
    """
    number, hit = FREE_PLATE_HITS[index]
    rate, channels = wavfile.read(data / f"measured/free-plate/place{number:02}_hit{hit}.wav")
    samples = len(channels)
    lead = 0 if raw else round(LEAD * rate)
    channels = channels - channels[:BEFORE_HIT].mean(axis=0, dtype=float)
    padded = np.pad(channels, ((lead, samples - lead), (0, 0)))
    frequencies = np.fft.rfftfreq(len(padded), 1 / rate)
    spectra = np.fft.rfft(padded, axis=0)
    spectra[:, 0] *= VIBROMETER_GAIN
    spectra[:, 1] *= np.exp(-2j * np.pi * frequencies * VIBROMETER_DELAY)
    kept = slice(samples)
    if not raw:
        spectra *= np.exp(-((frequencies[:, None] / ROLL_OFF) ** 2))
        kept, rate = slice(0, SAMPLES * rate // RATE, rate // RATE), RATE
    velocity, force = np.fft.irfft(spectra, axis=0)[kept].T
    x, y = _grid_point(number)
    return Case(
        model=_free_plate_model(),
        sensors=(skf.VelocitySensor("v", _grid_point(VIBROMETER_PLACE)),),
        record=skf.Record(velocity, rate, ["v"]),
        loads=(skf.Force("hit", (x, y)),) if known else (),
        place=(x, y),
        images=() if x == y else ((y, x),),
        peak=peak_of(force),
        force=force,
        parameters={"place": number, "hit": hit},
    )


def bolted_beam(data, *, known=False):
    """The Brake-Reuss beam, hung free: all 5 s of a hit of which only the peak is stated."""
    hit = loadmat(data / "measured/bolted-beam/HammerImpact.mat", simplify_cells=True)["HIdata"]
    sensors = (
        skf.Accelerometer("acc1", 0.0254, direction="-z"),
        skf.Accelerometer("acc2", 0.5549),
        skf.Accelerometer("acc3", 0.6438),
    )
    names, place = [sensor.name for sensor in sensors], 0.6438
    return Case(
        model=skf.Beam(
            0.72,
            skf.Section.rectangle(width=0.0254, height=0.0127),
            skf.Material(193e9, 0.3, 8000.0),
            supports=("free", "free"),
            joints=[skf.Joint(0.30, 0.42)],
        ),
        sensors=sensors,
        record=skf.Record(np.column_stack([hit[name] for name in names]), 12_800, names),
        loads=(skf.Force("hit", place),) if known else (),
        place=(place,),
        peak=300.0,
        parameters={"frequencies": (80.5, 297.7, 580.7, 845.7, 1526.8)},
    )


def _grid_point(number):
    row, column = divmod(number - 1, 4)
    return 0.03 * (column + 1), 0.03 * (4 - row)


@cache
def _free_plate_model():
    plate = skf.Plate.rectangle(0.15, 0.15, thickness=0.79e-3, material=skf.ALUMINIUM, edges="free")
    return skf.modal_model(plate, max_frequency=2800, damping=0.005)
