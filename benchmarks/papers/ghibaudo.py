"""Ghibaudo, Aucejo and De Smet 2023: CDKF, SaBF and CBF

Tables 1 to 6 are met only by truth that has about the filter's own 53 modes, and not by the 20
elements that the paper states. So they use those modes, and a further table uses other truths.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.cases.analytic import pinned_beam
from benchmarks.cases.beam import POINTS, beam_case
from benchmarks.papers.common import SCORES, isotropic, readings, scores
from benchmarks.papers.ghibaudo_plate import plate_twin
from benchmarks.papers.table import Table, beside
from structkf.channels import DisplacementSensor, VelocitySensor
from structkf.errors import EstimationError
from structkf.estimation.named.filter_setup import build_filter
from structkf.estimation.named.tuning import tune
from structkf.fem.beam.beam import Beam
from structkf.fem.beam.section import Section
from structkf.fem.material import STEEL
from structkf.filters.metrics import correlation, global_relative_error
from structkf.modal.reduction import modal_model
from structkf.statespace.build import state_space
from structkf.statespace.response import response

MODEL = pinned_beam(53)
RATE = 100_000
FILTERS = ("SaBF", "CBF", "CDKF", "AKF")
CASES = {
    "T1": "20 collocated accelerometers at 25 dB",
    "T2": "15 dB",
    "T3": "four accelerometers",
    "T4": "a hit and a sine",
    "T5": "accelerometers 32 mm from the forces",
}
# For each of FILTERS: GRE, PE and CC; in Table 4 GRE, and CC of the hit and of the sine.
PRINTED = {
    "T1": [(1.96, -0.38, 99.99), (1.51, -0.35, 99.99), (517.37, 0.07, 33.07), (517.38, 0.07, 33.1)],
    "T2": [(8.62, -0.28, 99.99), (6.05, 0.06, 99.99), (1636, 1.23, 11.14), (1636, 1.23, 11.15)],
    "T3": [(1.35, -0.43, 99.99), (1.33, -0.42, 99.99), (6.21, -0.27, 98.82), (6.21, -0.27, 98.81)],
    "T4": [(5.36, 99.96, 99.99), (3.79, 99.98, 99.99),
           (944.83, 10.37, 47.29), (944.84, 10.37, 47.29)],
    "T5": [(2.35, -0.06, 99.99), (1.61, -0.02, 99.99),
           (108.8, -70.48, 86.69), (8.5e6, 9.08e5, 2.8e-3)],
}  # fmt: skip
TABLE_6 = [(0.46, 0.86), (0.36, 0.67), (3.01, 1.32), (3.01, 1.32)]
PLATEAU = {"measurement_variance": 1e-2, "force_variance": 1e10}
_HIT, _SINE = 5, 11


def estimator(method, case, *, hold="zoh", model_variance=1e-20, **options):
    """The filter on the paper's model, which adds ``model_variance`` to each modal coordinate."""
    arguments = MODEL, case.sensors, case.forces, case.record.sample_rate, hold
    built = build_filter(method, *arguments, **{"keep_states": False, **options})
    return replace(built, process_variance=isotropic(MODEL, built.system, model_variance))


def run(method, name, case):
    """One of the paper's runs. SaBF and CBF read the level of the noise off the record."""
    y, gaussian = case.record.values, method in ("CDKF", "AKF")
    chosen = estimator(method, case, keep_states=name == "T1", **(PLATEAU if gaussian else {}))
    if gaussian and name == "T5":
        # Off the forces there is no plateau, so MINOR must choose.
        decades = range(-8, -4) if method == "CDKF" else range(-4, 2)
        trials = [*(10.0 ** np.array(decades)), PLATEAU["force_variance"]]
        chosen = tune(chosen, y[: RATE // 10], values=trials)[0]
    return chosen.run(y)


def force_row(name, printed, case, estimate):
    u, truth = estimate.forces, case.truth
    ours, names = scores(u, truth), SCORES
    if name == "T4":
        ours = ours[0], *(100 * correlation(u[:, i], truth[:, i]) for i in (_HIT, _SINE))
        names = "GRE", "CC hit", "CC sine"
    entrywise = 100 * global_relative_error(u, truth, entrywise=True)
    return {**beside(names, printed, ours), "entrywise GRE": entrywise}


def state_row(printed, case, estimate):
    """The GRE of the motion at all twenty points."""
    errors = []
    for kind in (DisplacementSensor, VelocitySensor):
        shown = MODEL, [kind(f"at {x}", x) for x in POINTS], case.forces, case.record.sample_rate
        motion = readings(state_space(*shown, "zoh"), estimate)
        errors.append(
            100 * global_relative_error(motion, response(state_space(*shown), case.truth))
        )
    return beside(("displacement", "velocity"), printed, errors)


def beam_tables(duration):
    states = {}
    for name, description in CASES.items():
        case, rows = beam_case(name, sample_rate=RATE, duration=duration, truth_modes=53), {}
        for method, printed, motion in zip(FILTERS, PRINTED[name], TABLE_6, strict=True):
            try:
                estimate = run(method, name, case)
            except EstimationError:
                rows[method] = beside(["GRE"], printed[:1], [np.inf])
                continue
            rows[method] = force_row(name, printed, case, estimate)
            if name == "T1":
                states[method] = state_row(motion, case, estimate)
        sparsest = estimator("SaBF", case, exponent=0.01).run(case.record.values)
        rows["SaBF, exponent 0.01"] = force_row(name, PRINTED[name][0], case, sparsest)
        if name == "T5":
            rows["AKF, su = 1e10"] = {"GRE, ours": global_error("AKF", case, **PLATEAU)}
        digits = {column: 5 for column in rows["CBF"] if column.startswith("CC")}
        caption = f"Table {name[1]}: {description}, over {duration:g} s, in %."
        yield Table(caption, "filter", rows, digits)
    yield Table("Table 6: GRE of the states in the case of Table 1, in %.", "filter", states)


def global_error(method, case, **options):
    """The GRE in %, which is infinite for a filter that diverges."""
    try:
        estimate = estimator(method, case, **options).run(case.record.values)
    except EstimationError:
        return np.inf
    return 100 * global_relative_error(estimate.forces, case.truth)


def twenty_elements(case):
    """The case with the truth that the paper states."""
    beam = Beam(3.0, Section(1060e-6, 171e-12), STEEL, elements=20)
    system = state_space(modal_model(beam, damping=0.01), case.sensors, case.forces, RATE)
    noise = np.random.default_rng(0).standard_normal(case.record.values.shape)
    values = response(system, case.truth) + np.sqrt(case.noise_variance) * noise
    return replace(case, record=replace(case.record, values=values))


def cbf_checks(seeds, duration=0.04):
    published = {"measurement_variance": 1e-2, "weighting": "noise"}
    cbf_error, rows = partial(global_error, "CBF"), {}
    for name, printed in PRINTED.items():
        case = partial(beam_case, name, sample_rate=RATE, duration=duration, truth_modes=53)
        others = [cbf_error(case(seed)) for seed in range(1, seeds + 1)]
        errors = {
            "paper": printed[FILTERS.index("CBF")][0],
            f"median of {seeds} other seeds": np.median(others),
            "worst of them": max(others),
            "no variance given at all": cbf_error(case(), model_variance=0.0),
            "the paper's R and weighting": cbf_error(case(), **published),
            "truth of 200 modes": cbf_error(case(truth_modes=200)),
            "truth of 200 modes, first-order hold": cbf_error(case(truth_modes=200), hold="foh"),
            "truth of 20 elements, as the paper states": cbf_error(twenty_elements(case())),
            "sampled at 10 kHz": cbf_error(case(sample_rate=10_000)),
            "sampled at 10 kHz, first-order hold": cbf_error(case(sample_rate=10_000), hold="foh"),
        }
        for label, error in errors.items():
            rows.setdefault(label, {})[f"Table {name[1]}"] = error
    return Table(
        f"CBF's GRE in % over the first {duration:g} s, with the case changed.", "change", rows
    )


def tables(quick):
    yield from beam_tables(0.03 if quick else 1.0)
    if not quick:
        yield cbf_checks(5)
    yield plate_twin(1 if quick else 5)
