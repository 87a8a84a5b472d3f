"""A simulated twin of the plate of Ghibaudo, Aucejo and De Smet 2023, which prints no records.

Truth has 200 modes, and the model the 26 below 2 kHz. Both have the damping of the nearest mode in
the paper's Table 7.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.cases.analytic import hammer, pinned_plate
from benchmarks.cases.plate import SENSORS
from benchmarks.cases.trial import simulated
from benchmarks.papers.common import SCORES, scores
from benchmarks.papers.table import Table, medians
from structkf.channels import Force
from structkf.estimation.named.filter_setup import build_filter
from structkf.estimation.run import estimate
from structkf.estimation.screening.preprocessing import band_limit, resample
from structkf.filters.noise import noise_variance

# Measured frequency in Hz: damping in %.
TABLE_7 = {
    106.2: 7.85, 226.7: 0.26, 271.7: 0.59, 392.1: 0.17, 432.2: 0.11, 547.8: 0.13, 598.0: 0.24,
    670.3: 0.08, 719.8: 0.08, 872.2: 0.27, 890.3: 0.18, 934.5: 0.18, 1061.4: 0.07, 1090.8: 0.08,
    1159.1: 0.07, 1253.7: 0.07, 1448.2: 0.30, 1539.5: 0.06, 1559.0: 0.09, 1699.3: 0.08,
    1761.5: 0.07, 1913.9: 0.09, 1971.9: 0.07,
}  # fmt: skip
TABLE_8 = {
    "SaBF": (4.76, -0.79, 99.88),
    "CBF": (4.53, -0.72, 99.87),
    "CDKF": (37.82, -4.61, 86.80),
    "AKF": (55.41, 0.66, 84.35),
}
ROUTES = {
    "the paper's route: 4096 Hz, generalized-alpha": (4096, "generalized-alpha"),
    "4096 Hz, first-order hold": (4096, "foh"),
    "8192 Hz, first-order hold": (8192, "foh"),
}
FORCES = [Force(f"at {sensor.name}", sensor.at) for sensor in SENSORS]
RATE, BANDWIDTH, WINDOW = 8192, 2000, 0.05


def plate(modes):
    model = pinned_plate(modes)
    nearest = np.abs(model.frequencies[:, None] - list(TABLE_7)).argmin(axis=1)
    return model.updated(damping_ratios=np.array(list(TABLE_7.values()))[nearest] / 100)


def hit(seed, truth_modes=200):
    """27.78 N from 5 ms to 10 ms at the third sensor, recorded for 1 s at 22 dB."""
    signals = {FORCES[2].name: partial(hammer, peak=27.78, start=0.005, rise=8.7 * 0.00025)}
    options = {"rate": RATE, "duration": 1.0, "seed": seed, "snr": 22}
    return simulated(plate(truth_modes), plate(26), SENSORS, FORCES, signals, **options)


def route_scores(trial, method, rate, scheme):
    record = resample(band_limit(trial.record, BANDWIDTH, design="chebyshev"), rate)
    # The noise is read before the low-pass, which leaves this share of it.
    noise = noise_variance(trial.record.values) * 2 * BANDWIDTH / RATE
    estimator = build_filter(
        method, trial.model, SENSORS, FORCES, rate, scheme, measurement_variance=noise
    )
    window = slice(round(WINDOW * rate))
    return scores(estimator.run(record.values[window]).forces, trial.truth[:: RATE // rate][window])


def auto_scores(trial):
    """The default method, for comparison, on the first quarter second as it was recorded."""
    record = replace(trial.record, values=trial.record.values[: RATE // 4])
    found = {f.name: f.values for f in estimate(trial.model, SENSORS, record, FORCES).forces}
    window = slice(round(WINDOW * RATE))
    return scores(np.column_stack([found[f.name] for f in FORCES])[window], trial.truth[window])


def plate_twin(seeds):
    trials, rows = [hit(seed) for seed in range(seeds)], {}

    def add(label, found):
        rows[label] = dict(zip(SCORES, np.median(found, axis=0), strict=True))

    for method, printed in TABLE_8.items():
        add(f"{method}, paper's measurement", [printed])
        for route, how in ROUTES.items():
            add(f"{method}, {route}", [route_scores(trial, method, *how) for trial in trials])
        if method == "CBF":
            same = [route_scores(hit(seed, 26), method, 4096, "foh") for seed in range(seeds)]
            add("CBF, 4096 Hz, first-order hold, truth of 26 modes", same)
    add("`auto`, no low-pass", [auto_scores(trial) for trial in trials])
    caption = f"Table 8 and its twin over {WINDOW:g} s, in %. {medians(seeds)}"
    return Table(caption, "filter", rows, {"CC": 5})
