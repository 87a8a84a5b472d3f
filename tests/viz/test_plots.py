from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

import structkf as skf
from structkf.viz.text.wording import amount, instant
from structkf.viz.thinning import eventful, extremes
from tests.viz import examples


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


@given(arrays(float, st.integers(1, 300), elements=st.floats(-1e9, 1e9)), st.integers(1, 40))
def test_thinning_keeps_the_ends_and_the_extremes(values, count):
    kept = extremes(values, count)
    assert len(kept) <= 2 * count + 2
    assert (kept[0], kept[-1]) == (0, len(values) - 1)
    assert (values[kept].min(), values[kept].max()) == (values.min(), values.max())


def test_one_sample_spikes_in_a_long_record_are_drawn_with_their_band(ax):
    u = np.zeros(500_000)
    u[[123_457, 400_001]] = 3000, -1000
    base = examples.measured()
    result = examples.result_of(base.model, base.sensors, {base.forces[0].load: u}, samples=len(u))
    x, y = lines(skf.viz.plot_forces(result, ax=ax))["hammer"].get_data()
    assert len(x) < 1500
    assert (ax.get_ylabel(), y.max(), y.min()) == ("Force (kN)", 3, -1)
    assert x[y.argmax()] == 123_457 / examples.RATE
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(3 + 0.98e-3)


def test_the_event_of_a_lasting_sine_is_a_few_swings_that_can_be_followed():
    force = examples.measured().forces[0]
    k = np.arange(50_000)
    sine = replace(force, values=np.sin(2 * np.pi * k / 100) * (1 + (k // 100 == 300)))
    stretch = eventful([sine], len(k))
    assert stretch.start < 30_025 < stretch.stop
    assert 300 < stretch.stop - stretch.start < 1000


def test_the_spectrum_of_a_gaussian_pulse_is_its_closed_form(ax):
    f, magnitude = skf.viz.plot_spectra(examples.measured(), ax=ax).lines[0].get_data()
    sigma = 4 / examples.RATE
    exact = 80 * sigma * (2 * np.pi) ** 0.5 * np.exp(-2 * (np.pi * sigma * f) ** 2)
    np.testing.assert_allclose(magnitude, exact, atol=1e-9)


def test_the_waterfall_orders_candidates_by_place(ax):
    image = skf.viz.plot_waterfall(examples.slender_beam(), ax=ax).images[0]
    values = image.get_array()
    assert np.unravel_index(values.argmax(), values.shape) == (6, 100)
    assert np.unravel_index(values.argmin(), values.shape) == (15, 250)
    assert image.get_clim() == (-15, 15)


def test_the_waterfall_of_a_chain_holds_the_motion_of_each_mass(ax):
    result = examples.chain()
    values = skf.viz.plot_waterfall(result, "displacement", ax=ax).images[0].get_array()
    np.testing.assert_allclose(
        values, 1e6 * result.model.shapes @ result.motion.displacement.T, atol=1e-9
    )


def test_the_fit_is_of_the_worst_sensor_and_leaves_a_gap_for_missing_readings(ax):
    result = examples.measured()
    measured = result.measured.copy()
    measured[50:60, 1] = np.nan
    fits = [replace(fit, misfit=0.5 if fit.name == "a2" else 0.1) for fit in result.fits]
    drawn = lines(skf.viz.plot_fit(replace(result, measured=measured, fits=fits), ax=ax))
    np.testing.assert_array_equal(drawn["a2"].get_ydata(), measured[:, 1])
    np.testing.assert_allclose(drawn["residual"].get_ydata(), measured[:, 1] - result.fitted[:, 1])


def test_a_method_that_runs_away_does_not_flatten_the_comparison(ax):
    good = examples.measured()
    wild = replace(good, forces=[replace(good.forces[0], values=np.linspace(0, 1e9, 400))])
    comparison = skf.Comparison(
        results={"good": good, "wild": wild},
        failures={},
        seconds={},
        reference={"hammer": examples.pulse(80)},
    )
    low, high = skf.viz.plot_comparison(comparison, ax=ax).get_ylim()
    assert -200 < low <= 0 < 80 < high < 200
    assert set(lines(ax)) == {"good", "wild", "reference"}


def test_zeros_are_told_apart_by_the_unit_circle(ax):
    result = examples.chain()
    check = skf.check_layout(result.model, result.sensors, [result.forces[0].load], examples.RATE)
    check = replace(check, zeros=np.array([0.5j, 1.5, -30]), stability="unstable")
    drawn = {
        name: line.get_xydata().tolist()
        for name, line in lines(skf.viz.plot_zeros(check, ax=ax)).items()
    }
    assert (drawn["zeros"], drawn["unstable zeros"]) == ([[0, 0.5]], [[1.5, 0]])
    assert drawn["beyond |z| = 2"] == [[-2, 0]]


@pytest.mark.parametrize("parameters", [("force_variance",), ("force_variance", "dummy_variance")])
def test_the_tuning_curve_marks_the_chosen_trial(parameters, ax):
    values = np.array([[1.0, 5.0], [10.0, 6.0], [100.0, 7.0]])[:, : len(parameters)]
    curve = skf.TuningCurve(
        criterion="minor",
        parameters=parameters,
        values=values,
        scores=np.array([3, 2, np.inf]),
        best=1,
    )
    chosen = skf.viz.plot_tuning(curve, ax=ax).lines[-1].get_xydata().tolist()
    assert chosen == [[10, 2 if len(parameters) == 1 else 6]]


def test_amounts_and_instants_read_as_an_engineer_writes_them():
    assert [amount(x, "N") for x in (0, -0.57, 120, 1520, 2e-5)] == [
        "0 N",
        "-0.57 N",
        "120 N",
        "1.52 kN",
        "20 µN",
    ]
    assert amount(4000, "m/s^2") == "4000 m/s²"
    assert (instant(0.0132, 1e-4), instant(1234.5, 0.1)) == ("13.2 ms", "1234.5 s")


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: skf.viz.plot_forces(examples.shaft(), names=["wind", "tap"]), "N and Pa"),
        (lambda: skf.viz.plot_forces(examples.shaft(), reference=[1, 2]), "400 samples"),
        (lambda: skf.viz.plot_forces(examples.shaft().model), "needs an estimate's Result"),
        (lambda: skf.viz.plot_fit(examples.shaft(), "a11"), 'Did you mean "a1"'),
        (lambda: skf.viz.plot_virtual(examples.shaft()), "no virtual sensor"),
        (lambda: skf.viz.plot_tuning(examples.shaft()), "no tuning curve"),
        (lambda: skf.viz.plot_waterfall(examples.plate(), "strain"), "beam or a chain"),
    ],
)
def test_a_plot_that_cannot_be_is_refused_with_the_reason(draw, message):
    with pytest.raises(skf.InputError, match=message):
        draw()


def test_a_band_that_starts_out_enormous_does_not_flatten_the_force(ax):
    result = examples.measured()
    force = replace(result.forces[0], std=np.append(1e9, np.ones(399)))
    low, high = skf.viz.plot_forces(replace(result, forces=[force]), ax=ax).get_ylim()
    assert -300 < low < 0 < 80 < high < 300


def test_a_density_plot_holds_the_mean_square_of_a_tone_and_has_its_band(ax):
    skf.viz.plot_spectra(examples.vibrated(), density=True, ax=ax)
    f, density = ax.lines[0].get_data()
    assert np.trapezoid(density, f) == pytest.approx(30**2 / 2)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() > density.max()
    assert ax.get_ylabel() == "Power spectral density (N²/Hz)"


def test_a_force_that_was_missed_is_plotted_in_the_unit_of_its_reference():
    result = examples.slender_beam()
    faint = replace(result, forces=[replace(result.forces[0], values=examples.pulse(0.004))])
    assert skf.viz.plot_forces(faint).get_ylabel() == "Force (mN)"
    assert skf.viz.plot_forces(faint, reference=examples.pulse(20)).get_ylabel() == "Force (N)"
