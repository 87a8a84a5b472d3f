"""Aucejo, De Smet and Deu 2019: the AKF and the generalized-alpha model

As in the paper, truth has the filter's own 53 modes and is integrated by Newmark's scheme at the
filter's step. That is the generalized-alpha model itself, so Table 1 is run on exact truth too.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.cases.analytic import add_noise, hammer, pinned_beam
from benchmarks.papers.common import isotropic
from benchmarks.papers.table import Table, medians
from structkf.channels import Force, Sensor
from structkf.errors import StructkfWarning
from structkf.estimation.named.filter_setup import build_filter
from structkf.estimation.named.tuning import tune
from structkf.filters.metrics import relative_error
from structkf.placement.checks.check import check_layout
from structkf.statespace.build import state_space
from structkf.statespace.response import response

MODEL = pinned_beam(53)
POINTS = (0.35, 0.65, 0.90, 1.25, 1.55, 1.85, 2.15, 2.45, 2.75)
HIT = 0.90
SCHEMES = {"G-alpha": "generalized-alpha", "ZOH": "zoh"}
TABLE_1 = {0.1: (1.78, 3.77), 0.2: (4.05, 7.90), 0.4: (6.56, 17.69), 1.0: (9.72, 53.67)}
_EXACT_RATE = 100_000


@dataclass(frozen=True)
class Case:
    """A hammer hit on the beam, with each of ``quantities`` measured at each of ``sensed``."""

    quantities: tuple = ("acceleration",)
    sensed: tuple = POINTS
    loaded: tuple = POINTS
    rate: int = 10_000
    duration: float = 0.1
    exact: bool = False

    @property
    def sensors(self):
        return [Sensor(f"{q} {x}", x, quantity=q) for q in self.quantities for x in self.sensed]

    @property
    def forces(self):
        return [Force(f"f {x}", x) for x in self.loaded]

    @property
    def truth(self):
        time = np.arange(round(self.duration * self.rate)) / self.rate
        return np.outer(hammer(time), np.equal(self.loaded, HIT))

    def measured(self, seed):
        """The readings and their noise variances, 25 dB below the response of a whole second."""
        whole = _response(self.quantities, self.sensed, _EXACT_RATE if self.exact else self.rate)
        noisy, variance = add_noise(whole[:: len(whole) // self.rate], 25, seed)
        return noisy[: round(self.duration * self.rate)], variance

    def akf(self, scheme="G-alpha", *, sx=1e-6, sr=1e-2, su=1e20, sf=None):
        """The filter with the paper's variances of states, readings, forces and dummy readings."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StructkfWarning)  # 1 ms leaves modes above Nyquist
            akf = build_filter(
                *("akf", MODEL, self.sensors, self.forces, self.rate, SCHEMES[scheme]),
                measurement_variance=sr,
                force_variance=su,
                dummy_variance=sf,
                keep_states=False,
                reuse_gains=True,
            )
        return replace(akf, process_variance=isotropic(MODEL, akf.system, sx))

    def scores(self, akf, seeds):
        """Medians over the seeds. E is the paper's squared relative error."""
        truth, hit, rows = self.truth, self.loaded.index(HIT), []
        during = slice(round(0.04 * self.rate))
        for seed in range(seeds):
            u = akf.run(self.measured(seed)[0]).forces
            late = (u[during, hit].argmax() - truth[:, hit].argmax()) / self.rate
            error = relative_error(u, truth) ** 2
            rows.append(
                [100 * error, u[during, hit].max(), 1e3 * late, abs(u[during.stop :]).max()]
            )
        names = "E, %", "peak, N", "late, ms", "drift, N"
        return dict(zip(names, np.median(rows, axis=0), strict=True))


@cache
def _response(quantities, sensed, rate):
    scheme = "foh" if rate == _EXACT_RATE else "newmark"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StructkfWarning)
        system = state_space(
            MODEL, Case(quantities, sensed).sensors, [Force("f", HIT)], rate, scheme
        )
    return response(system, hammer(np.arange(rate) / rate))


def time_steps(seeds, steps=tuple(TABLE_1)):
    rows = {}
    for step in steps:
        case, row = Case(rate=round(1000 / step)), {}
        for scheme, paper in zip(SCHEMES, TABLE_1[step], strict=True):
            akf = case.akf(scheme)
            row[f"{scheme}, paper"] = paper
            row[f"{scheme}, ours"] = case.scores(akf, seeds)["E, %"]
            row[f"{scheme}, exact truth"] = replace(case, exact=True).scores(akf, seeds)["E, %"]
        rows[f"{step:g}"] = row
    digits = {"ZOH, paper": 4}
    return Table(f"Table 1: E in %. {medians(seeds)}", "h, ms", rows, digits)


def minor(case, scheme, printed, verdict, seeds, decades):
    """The force variance of least MINOR among ``decades``, and what the filter then finds."""
    akf = replace(case.akf(scheme), reuse_gains=False)
    akf, curve = tune(akf, case.measured(0)[0], values=10.0 ** np.array(decades))
    plateau = curve.scores[-1] < 1.01 * curve.scores.min()
    return {
        "paper's finding": verdict,
        "su, paper": printed,
        "su, ours": akf.force_variance,
        "plateau": bool(plateau),
        **case.scores(replace(akf, reuse_gains=True), seeds),
    }


STUDIES = {
    "acceleration, G-alpha": (Case(), "G-alpha", 1.08e27, "very good"),
    "acceleration, ZOH": (Case(), "ZOH", 1.70e33, "good"),
    "velocity, G-alpha": (Case(("velocity",)), "G-alpha", 5.29e4, "poor, smooth"),
    "velocity, ZOH": (Case(("velocity",)), "ZOH", 1e40, "poor, noisy"),
    "displacement, G-alpha": (Case(("displacement",)), "G-alpha", 1.70e6, "poor"),
    "displacement, ZOH": (Case(("displacement",)), "ZOH", 1e40, "poor"),
    "non-collocated": (Case(sensed=(*POINTS[:2], 1.05, *POINTS[3:])), "G-alpha", 2.83e10, "late"),
    "under-determined": (Case(sensed=POINTS[::2]), "G-alpha", 1.55e38, "poor"),
}


def layouts(seeds, decades, labels=tuple(STUDIES)):
    rows = {label: minor(*STUDIES[label], seeds, decades) for label in labels}
    caption = (
        f"Data types and layouts over 0.1 s, with su chosen by MINOR from {len(decades)} "
        f"values. The hit is 15 N. {medians(seeds)}"
    )
    return Table(caption, "data", rows)


def feasibility():
    rows = {}
    for label, (case, scheme, *_) in STUDIES.items():
        check = check_layout(case.akf(scheme).system)
        direct = label not in ("velocity, ZOH", "displacement, ZOH", "under-determined")
        rows[label] = {
            "observable and controllable": bool(check.observable and check.controllable),
            "directly invertible, paper": direct,
            "directly invertible, ours": bool(check.directly_invertible),
            "stability, paper": "stable" if label == "displacement, ZOH" else "marginal",
            "stability, ours": check.stability,
        }
    caption = "Feasibility. The paper finds every case observable and controllable."
    return Table(caption, "data", rows)


def variances(seeds):
    settings = {
        "plateau's start": ("good", 1e-6, 1e-2, 1e11),
        "plateau's end": ("good", 1e-6, 1e-2, 1e40),
        "MINOR's triplet": ("good", 1.83e5, 6.95e36, 6.95e36),
        "the rule's example": ("good", 1e-20, 1e15, 1e20),
        "also within the rule": ("good, by the rule", 1e-6, 1e4, 1e4),
    }
    case, rows = Case(), {}
    for label, (verdict, sx, sr, su) in settings.items():
        error = case.scores(case.akf(sx=sx, sr=sr, su=su), seeds)["E, %"]
        rows[label] = {"sx": sx, "sr": sr, "su": su, "paper's finding": verdict, "E, %": error}
    return Table(f"The rule sx << sr <= su. {medians(seeds)}", "variances", rows)


def drift(seeds, alone):
    both = replace(alone, quantities=("acceleration", "displacement"))
    dummy = alone.akf(sr=1e20, sf=3.78e15)
    trials = {"parameters": "dummy_variance", "values": 10.0 ** np.array([12, 14, 15, 16, 17, 20])}
    tuned = tune(replace(dummy, reuse_gains=False), alone.measured(0)[0], **trials)[0]
    filters = {
        "acceleration alone": ("drifts", alone, alone.akf()),
        "dummy displacements, the paper's sf = 3.78e15": ("drift limited", alone, dummy),
        "dummy displacements, the paper's sr = 1e19 and sf = 1e14": (
            "drift limited",
            alone,
            alone.akf(sr=1e19, sf=1e14),
        ),
        f"dummy displacements, MINOR's sf = {tuned.dummy_variance:g}": (
            None,
            alone,
            replace(tuned, reuse_gains=True),
        ),
        "real displacements, one variance for all rows": (
            "worse than dummies",
            both,
            both.akf(sx=1e-20, sr=127.42, su=127.42),
        ),
        "real displacements, each row's own variance": (
            None,
            both,
            both.akf(sx=1e-20, sr=both.measured(0)[1], su=1e-2),
        ),
    }
    rows = {
        label: {"paper's finding": verdict, **case.scores(akf, seeds)}
        for label, (verdict, case, akf) in filters.items()
    }
    return Table(
        f"Drift over {alone.duration:g} s at {alone.rate} Hz. {medians(seeds)}",
        "readings",
        rows,
    )


def tables(quick):
    yield time_steps(5 if quick else 40)
    if quick:
        yield layouts(1, [5, 11, 40])
        yield drift(3, Case(rate=2500, duration=0.5))
        return
    yield layouts(10, [3, 4, 5, 6, 8, 10, 11, 12, 20, 40])
    yield feasibility()
    yield variances(10)
    yield drift(10, Case(duration=0.5))
