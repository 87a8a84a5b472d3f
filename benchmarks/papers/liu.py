"""Liu, Zhu and Lei 2021: the modal Kalman filter with unknown inputs

The paper shows curves and prints no errors. Truth here has all 30 modes and a finer step, but for
the one row that says otherwise.
"""

from dataclasses import replace

import numpy as np

from benchmarks.cases import liu
from benchmarks.cases.trial import simulated
from benchmarks.papers.common import isotropic, readings
from benchmarks.papers.table import Table, medians
from structkf.channels import Accelerometer, DisplacementSensor
from structkf.estimation.named.filter_setup import build_filter
from structkf.filters.metrics import relative_error
from structkf.modal.reduction import modal_model
from structkf.statespace.build import state_space
from structkf.statespace.response import response
from structkf.statespace.signals import Noise

PAPERS_WAY = {"method": "mkf-ui", "projection": "unweighted", "scheme": "zoh"}


def trials(seed, duration):
    """Each case, with the place whose displacement the paper shows."""
    slow = liu.frame(seed, duration=duration)
    white = again(slow, seed, force=Noise(rms=100, bandwidth=100, seed=seed))
    return {
        "frame, white": (white, 30),
        "frame, 5 Hz": (slow, 30),
        "cantilever": (liu.cantilever(seed, duration=duration / 2), 3.5),
    }


def again(trial, seed, *, force=None, real=None, rate=1000):
    """The same trial with another force, true structure or sample rate."""
    time = trial.record.time
    signals = {"f": force or (lambda t: np.interp(t, time, trial.truth[:, 0]))}
    options = {"rate": rate, "duration": len(time) * time[1], "seed": seed, "snr": liu.SNR}
    real = real or trial.model.body
    return simulated(real, trial.model, trial.sensors, trial.loads, signals, finer=4, **options)


def errors(trial, at, *, method, scheme="foh", real=None, process=1e-8, **options):
    """The rms errors in % of the force, and of the displacement ``at`` a place."""
    model, y, rate = trial.model, trial.record.values, trial.record.sample_rate
    noise = np.mean(y**2, axis=0) / (1 + 10 ** (liu.SNR / 10))
    estimator = build_filter(
        method,
        model,
        trial.sensors,
        trial.loads,
        rate,
        scheme,
        measurement_variance=noise,
        **options,
    )
    Q = isotropic(model, estimator.system, process)
    estimate = replace(estimator, process_variance=Q, initial_variance=Q).run(y)
    shown = [DisplacementSensor("shown", at)], trial.loads, rate
    motion = response(state_space(real or model.body, *shown), trial.truth)
    return 100 * np.array(
        [
            relative_error(estimate.forces, trial.truth),
            relative_error(readings(state_space(model, *shown, scheme), estimate), motion),
        ]
    )


def variants(trial, at, seed):
    model = trial.model
    corrected = replace(trial, model=replace(model, static_correction=True))
    return {
        "paper's method, Euler at 0.5 ms": errors(
            again(trial, seed, rate=2000), at, **{**PAPERS_WAY, "scheme": "euler"}
        ),
        "paper's method, exact step": errors(trial, at, **PAPERS_WAY),
        "the same, truth cut to the filter's modes": errors(
            again(trial, seed, real=model), at, real=model, **PAPERS_WAY
        ),
        "`mkf-ui`, weighted projection": errors(trial, at, method="mkf-ui"),
        "`gdf` on the same modes": errors(trial, at, method="gdf"),
        "`gdf` with static correction": errors(corrected, at, method="gdf"),
    }


def whole_frame(trial, at, seed):
    """All 30 modes, which need an accelerometer at the load."""
    whole = replace(
        trial,
        model=modal_model(trial.model.body),
        sensors=[*trial.sensors, Accelerometer("top", at)],
    )
    return errors(again(whole, seed), at, method="gdf", process=1e-12)


def frame_and_cantilever(seeds, duration):
    runs = {}
    for seed in range(seeds):
        for case, (trial, at) in trials(seed, duration).items():
            found = variants(trial, at, seed)
            if case != "cantilever":
                found["`gdf`, 30 modes, accelerometer at the load"] = whole_frame(trial, at, seed)
            for label, pair in found.items():
                runs.setdefault(label, {}).setdefault(case, []).append(pair)
    rows = {
        label: {
            f"{case}: {name}": value
            for case, pairs in cases.items()
            for name, value in zip(("force", "displacement"), np.median(pairs, axis=0), strict=True)
        }
        for label, cases in runs.items()
    }
    caption = (
        f"Rms error in % over {duration:g} s (frame) and {duration / 2:g} s (cantilever). "
        f"{medians(seeds)} The paper finds forces and displacements in agreement with the truth."
    )
    return Table(caption, "filter", rows)


def tables(quick):
    yield frame_and_cantilever(1, 2.0) if quick else frame_and_cantilever(3, 10.0)
