"""Niu and Fritzen: RTSF, KF-UI and their forms for correlated noise

The paper's identified model is not published, so a two-storey frame stands in for it. As in the
paper, truth comes from the filter's own model.
"""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from benchmarks.papers.table import Table, beside
from structkf.channels import Accelerometer, Force, StrainGauge
from structkf.fem.chain.chain import Chain
from structkf.filters.registry import make_filter
from structkf.modal.reduction import modal_model
from structkf.statespace.build import state_space
from structkf.statespace.response import response

RATE = 100
MODEL = modal_model(Chain([4.5, 4.0], 4000.0, lengths=25.0), damping=0.005)
SENSORS = [kind(f"{kind.__name__} {i}", i) for kind in (Accelerometer, StrainGauge) for i in (1, 2)]
FRAME = state_space(MODEL, SENSORS, [Force("f1", 1), Force("f2", 2)], RATE, "zoh")
NOISE = np.array([5e-3, 5e-3, 1e-13, 1e-13])
# Floor forces whose modal forces are independent, each of the paper's variance of 1e-3.
DISTURBANCE = np.sqrt(1e-3) * np.linalg.inv(MODEL.load_shapes(FRAME.loads).T)
TABLE_2 = {
    "KF-UI": (0.12120581, 0.09353909),
    "G-KF-UI": (0.12119934, 0.09352850),
    "RTSF": (722.50781, 514.929214),
    "G-RTSF": (722.507650, 514.929354),
}


def estimator(name, **options):
    """The named filter on the paper's sensors for it: RTSF has no strain gauges."""
    system = FRAME if "KF-UI" in name else FRAME.select(outputs=[0, 1])
    Bu, Du = system.B @ DISTURBANCE, system.D @ DISTURBANCE
    if name.startswith("G-"):
        options["cross_covariance"] = Bu @ Du.T
    return make_filter(
        name,
        system,
        measurement_variance=np.diag(NOISE[: len(Du)]) + Du @ Du.T,
        process_variance=Bu @ Bu.T,
        keep_states=False,
        **options,
    )


def forces(estimator, y):
    return estimator.run(y[:, : estimator.system.output_count]).forces


def error_variances(runs, duration=120):
    """Table 2. The true forces are zero, so the estimate is the error."""
    filters = {name: estimator(name, reuse_gains=True) for name in TABLE_2}
    filters["G-KF-UI, the paper's lagged form"] = replace(filters["G-KF-UI"], correlation="lagged")
    variances = {name: [] for name in filters}
    for seed in range(runs):
        draws = np.random.default_rng(seed).standard_normal((duration * RATE, 6))
        y = response(FRAME, draws[:, :2] @ DISTURBANCE.T) + np.sqrt(NOISE) * draws[:, 2:]
        for name, each in filters.items():
            variances[name].append(forces(each, y).var(axis=0))
    rows = {
        name: beside(
            ("force 1", "force 2"), TABLE_2[name.partition(",")[0]], np.mean(found, axis=0)
        )
        for name, found in variances.items()
    }
    caption = (
        f"Table 2: variance of the force's error in N² over {duration} s, mean of {runs} runs."
    )
    return Table(caption, "filter", rows, dict.fromkeys(rows["RTSF"], 6))


def wrong_start(duration=120):
    """A gusty wind has bent the frame, and the filters start from rest."""
    draws = np.random.default_rng(0).standard_normal(duration * RATE)
    wind = np.outer(2 + lfilter([0.5 * np.sqrt(1 - 0.98**2)], [1, -0.98], draws), [0, 1])
    bent = np.linalg.solve(np.eye(4) - FRAME.A, FRAME.B @ [0, 2])
    y = response(FRAME, wind, bent)
    filters = {
        "G-RTSF": ("stays off", estimator("G-RTSF")),
        "G-KF-UI": ("recovers", estimator("G-KF-UI")),
        'G-KF-UI, `initial_state="unknown"`': (None, estimator("G-KF-UI", initial_state="unknown")),
        "G-RTSF, told the true start": (None, estimator("G-RTSF", initial_state=bent)),
    }
    caption = "Wrong initial state: error in N of the upper force, whose mean is 2 N. No noise."
    return _errors_in_time(caption, filters, y, wind, (0, 0.1, 1, duration))


def bias(duration=120):
    y = np.tile([0, 0.01, 0, 0], (duration * RATE, 1))
    filters = {
        "G-RTSF": ("drifts", estimator("G-RTSF")),
        "G-KF-UI": ("does not drift", estimator("G-KF-UI")),
    }
    caption = "A bias of 0.01 m/s² on the upper accelerometer: error in N of the upper force."
    return _errors_in_time(caption, filters, y, 0.0, (duration / 12, duration / 2, duration))


def _errors_in_time(caption, filters, y, truth, times):
    rows = {}
    for label, (verdict, each) in filters.items():
        error = (forces(each, y) - truth)[:, 1]
        at = {f"at {t:g} s": error[min(round(t * RATE), len(y) - 1)] for t in times}
        rows[label] = {"paper's finding": verdict, **at}
    return Table(caption, "filter", rows)


def tables(quick):
    yield error_variances(5 if quick else 50)
    yield wrong_start()
    yield bias()
