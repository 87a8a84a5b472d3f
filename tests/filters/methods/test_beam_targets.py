"""The beam of Aucejo 2019 and Ghibaudo 2023, and a hammer found with no variances given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.cases.analytic import add_noise, hammer, pinned_beam
from benchmarks.cases.beam import beam_case
from structkf.channels import Accelerometer, Force
from structkf.estimation.named.filter_setup import build_filter
from structkf.statespace.build import state_space
from structkf.statespace.response import response
from tests.diagnosed import codes
from tests.filters.systems import hit_on_a_beam

NINE = (0.35, 0.65, 0.90, 1.25, 1.55, 1.85, 2.15, 2.45, 2.75)
SENSORS = [Accelerometer(f"a{x}", x) for x in NINE]
FORCES = [Force(f"f{x}", x) for x in NINE]


def nine_points(rate, scheme, forces=FORCES, **options):
    """Aucejo's AKF, with its variances of the states turned to ``(w q, dq/dt, d2q/dt2 / w)``."""
    model = pinned_beam()
    order = [2, 0, -2] if scheme == "generalized-alpha" else [2, 0]
    Q = 1e-6 * np.power.outer(model.angular_frequencies, order).ravel()
    options = {"process_variance": Q, "force_variance": 1e20, **options}
    options.update(measurement_variance=1e-2, keep_states=False, reuse_gains=True)
    return build_filter("akf", model, SENSORS, forces, rate, scheme, **options)


def newmark_hit(rate):
    truth = np.outer(hammer(np.arange(rate) / rate), np.array(NINE) == 0.9)
    return response(state_space(pinned_beam(), SENSORS, FORCES, rate, "newmark"), truth), truth


def squared_error(estimator, clean, truth, seed):
    """In per cent, over the first 0.1 s."""
    y, truth = (rows[: len(clean) // 10] for rows in (add_noise(clean, 25, seed)[0], truth))
    return 100 * ((estimator.run(y).forces - truth) ** 2).sum() / (truth**2).sum()


@pytest.mark.filterwarnings("ignore:.*above the Nyquist")
@pytest.mark.parametrize(
    ("rate", "alpha", "zoh"),
    [(10_000, 1.78, 3.77), (5000, 4.05, 7.90), (2500, 6.56, 17.69), (1000, 9.72, 53.67)],
)
def test_table_1_of_aucejo(rate, alpha, zoh):
    """As in the paper, the truth is Newmark's scheme at the filter's own step."""
    clean, truth = newmark_hit(rate)
    errors = {}
    for scheme in ("generalized-alpha", "zoh"):
        akf = nine_points(rate, scheme)
        errors[scheme] = np.median([squared_error(akf, clean, truth, seed) for seed in range(20)])
    assert alpha / 2 < errors["generalized-alpha"] < 2 * alpha
    assert errors["zoh"] == pytest.approx(zoh, rel=0.25)


def test_more_sensors_than_forces_give_the_same_error_at_1e40():
    clean, truth = newmark_hit(10_000)
    errors = [
        squared_error(
            nine_points(10_000, "zoh", FORCES[2::3], process_variance=1e-20, force_variance=v),
            clean,
            truth[:, 2::3],
            0,
        )
        for v in (1e10, 1e40)
    ]
    assert errors[1] == pytest.approx(errors[0], rel=1e-8)


def test_akf_and_cdkf_agree_and_drift_on_twenty_points_at_any_force_level():
    case = beam_case("T1", truth_modes=53)

    def forces(method, scale=1.0):
        variances = {"measurement": 1e-2, "force": 1e10, "process": 1e-20, "initial": 1e-20}
        options = {f"{name}_variance": v * scale**2 for name, v in variances.items()}
        arguments = pinned_beam(), case.sensors, case.forces, 10_000, "zoh"
        estimator = build_filter(method, *arguments, keep_states=False, **options)
        return estimator.run(case.record.values * scale).forces / scale

    akf = forces("akf")
    assert_allclose(forces("cdkf"), akf, rtol=0, atol=1e-8)
    assert_allclose(forces("akf", 1000.0), akf, rtol=0, atol=1e-10 * 15)
    assert 200 < 100 * np.abs(akf - case.truth).sum(axis=1).max() / case.truth.max() < 1200


@pytest.mark.parametrize("method", ["akf", "dkf", "cdkf", "sedehi", "gdf", "g-rtsf", "mvu"])
@pytest.mark.parametrize(
    "beam",
    [
        {"length": 0.4, "rigidity": 5e3, "line_density": 1.0, "peak": 1e5, "seed": 1},
        {"length": 60.0, "rigidity": 5e10, "line_density": 1e4, "peak": 1e-3, "seed": 2},
    ],
    ids=["rod", "bridge"],
)
def test_with_no_variances_the_peak_is_found_within_8_per_cent(method, beam):
    *arguments, y, truth = hit_on_a_beam(**beam)
    estimate = build_filter(method, *arguments).run(y)
    assert np.abs(estimate.forces).max() == pytest.approx(truth.max(), rel=0.08)
    assert estimate.forces.max(axis=0).argmax() == 1
    assert not estimate.warnings


def test_a_force_lost_in_drift_is_doubted():
    """A stiff beam follows this slow pulse almost statically, which accelerometers cannot see."""
    model = pinned_beam(7, length=1.0, rigidity=2e4, line_density=10.0)
    points = (0.16, 0.33, 0.58, 0.83)
    channels = [Accelerometer(f"a{x}", x) for x in points], [Force(f"f{x}", x) for x in points]
    truth = np.outer(hammer(np.arange(2000) / 10_000), [0, 1, 0, 0])
    y = add_noise(response(state_space(model, *channels, 10_000), truth), 25, 0)[0]
    for method in ("gdf", "akf"):
        estimate = build_filter(method, model, *channels, 10_000).run(y)
        assert codes(estimate)[0] == "force-faint"
