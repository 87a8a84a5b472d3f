"""One steel cantilever at any size, force level and sample rate."""

import numpy as np

from benchmarks.cases.trial import simulated
from structkf.channels import Accelerometer, Force, StrainGauge
from structkf.fem.beam.beam import Beam
from structkf.fem.beam.section import Section
from structkf.fem.material import STEEL
from structkf.modal.reduction import modal_model
from structkf.statespace.signals import Hammer


def cantilever(seed, *, size=1.0, force=20.0, rate=8000):
    """A hit at one of three candidates. Every length and time is ``size`` times its usual value.

    Truth has 24 modes, with frequencies 1 % off. The model has 10.
    """
    section = Section.rectangle(0.04 * size, 0.006 * size)
    beam = Beam(1.2 * size, section, STEEL, supports=("clamped", "free"))
    real, model = (modal_model(beam, count=count, damping=0.01) for count in (24, 10))
    error = 0.01 * np.random.default_rng([seed, 2]).standard_normal(24)
    real = real.updated(real.frequencies * (1 + error), real.damping_ratios)
    sensors = [Accelerometer(f"a{i}", x * size) for i, x in enumerate([0.17, 0.52, 0.93])]
    loads = [Force(f"f{i}", x * size) for i, x in enumerate([0.3, 0.7, 1.1])]
    hit = {"f1": Hammer(peak=force, time=0.02 * size, width=0.003 * size)}
    timing = {"rate": rate / size, "duration": 0.2 * size, "seed": seed}
    return simulated(real, model, [*sensors, StrainGauge("s", 0.1 * size)], loads, hit, **timing)
