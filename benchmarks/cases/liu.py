"""The frame and the cantilever of Liu, Zhu and Lei 2021. Truth has all 30 modes of each."""

import numpy as np
from scipy.signal import butter, sosfilt

from benchmarks.cases.trial import simulated
from structkf.channels import Accelerometer, DisplacementSensor, Force
from structkf.fem.beam.beam import Beam
from structkf.fem.beam.section import Section
from structkf.fem.chain.chain import Chain
from structkf.fem.damping import Rayleigh
from structkf.fem.material import Material
from structkf.modal.reduction import modal_model

SNR = 20 * np.log10(1 / 0.05)  # noise of 5 % of each channel's rms


def frame(seed=0, *, duration=10.0, static_correction=False):
    """Thirty storeys under 100 N rms below 5 Hz at the top, estimated with four modes."""

    def force(time):
        white = np.random.default_rng([seed, 1]).standard_normal(len(time))
        low = sosfilt(butter(8, 5, fs=1 / time[1], output="sos"), white)
        return 100 * low / low.std()

    sensors = _sensors([3, 4, 6, 10, 12, 13, 17, 22, 24, 29], [5, 10, 15, 20, 25], 1)
    chain = Chain(np.full(30, 60.0), 1.2e6, 1000.0)
    return _trial(chain, 4, static_correction, sensors, 30, force, duration, seed)


def cantilever(seed=0, *, duration=5.0, static_correction=False):
    """Fifteen elements under two sines at the tip, estimated with five modes."""

    def force(time):
        return 2000 * np.sin(2 * np.pi * time) + 800 * np.sin(7 * np.pi * time)

    beam = Beam(
        3.75,
        Section(1e-3, 2.75e4 / 210e9),
        Material(210e9, 0.3, 7850),
        supports=("clamped", "free"),
        elements=15,
        rayleigh=Rayleigh(0.76573, 5.5793e-4),
    )
    sensors = _sensors([2, 4, 6, 8, 9, 11, 13, 14], [3, 5, 7, 10, 12, 14], 0.25)
    return _trial(beam, 5, static_correction, sensors, 3.75, force, duration, seed)


def _sensors(accelerometers, gauges, pitch):
    return [Accelerometer(f"a{i}", i * pitch) for i in accelerometers] + [
        DisplacementSensor(f"d{i}", i * pitch) for i in gauges
    ]


def _trial(structure, modes, static_correction, sensors, at, force, duration, seed):
    model = modal_model(structure, count=modes, static_correction=static_correction)
    options = {"rate": 1000, "duration": duration, "seed": seed, "snr": SNR, "finer": 4}
    return simulated(structure, model, sensors, [Force("f", at)], {"f": force}, **options)
