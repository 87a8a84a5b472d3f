"""The figures of a history, against closed forms."""

import json

import numpy as np
import pytest

import structkf as skf
from structkf.estimation.result import ResponseHistory
from tests.viz import examples

TIME = np.arange(8000) / 2000
NOISE = np.random.default_rng(1).standard_normal(len(TIME))
TONE = np.sin(2 * np.pi * 40 * TIME)


def history(values, std=0.1):
    values = np.asarray(values, dtype=float)
    return ResponseHistory(
        time=TIME[: len(values)],
        values=values,
        std=np.broadcast_to(std, values.shape),
        sensor=skf.StrainGauge("e", 0.1),
    )


def bump(at, width):
    return np.exp(-0.5 * ((TIME - at) / width) ** 2)


@pytest.mark.parametrize(
    ("values", "lasting"),
    [
        pytest.param(NOISE, True, id="random"),
        pytest.param(NOISE + 1.8, True, id="random about a mean"),
        pytest.param(TONE, True, id="tone"),
        pytest.param(np.sin(2 * TIME), True, id="slow"),
        pytest.param(1 + 0 * TIME, True, id="steady"),
        pytest.param(NOISE * bump(1, 0.15), True, id="earthquake"),
        pytest.param(bump(1, 0.002), False, id="hit"),
        pytest.param(bump(1, 0.2) + bump(3, 0.2), False, id="two soft hits"),
        pytest.param(bump(1, 0.002) + 0.1 * NOISE, False, id="hit in noise"),
        pytest.param(bump(1, 0.002) + 0.06 * TIME, False, id="hit on a drift"),
        pytest.param(sum((-1) ** k * bump(k / 5, 0.001) for k in range(20)), False, id="rattle"),
        pytest.param(0 * TIME, False, id="idle"),
        pytest.param(np.nan * TIME, False, id="unknown"),
    ],
)
def test_whether_a_history_lasts_is_judged_from_its_shape(values, lasting):
    assert history(values).lasting is history(-1e-9 * values).lasting is lasting


def test_the_spectrum_of_two_tones_holds_their_power_at_their_frequencies():
    tones = history(5 + 3 * TONE + 2 * np.sin(2 * np.pi * 130 * TIME))
    spectrum = tones.spectrum(resolution=2)
    assert tones.rms == pytest.approx(np.sqrt(25 + 9 / 2 + 4 / 2))
    assert 2 * spectrum.density[spectrum.frequencies < 80].sum() == pytest.approx(9 / 2)
    assert 2 * spectrum.density[spectrum.frequencies > 80].sum() == pytest.approx(4 / 2)
    assert spectrum.peak_frequency == pytest.approx(40)
    assert spectrum.frequency_range == pytest.approx((40, 130), abs=2.01)


@pytest.mark.parametrize("error", [0.3 * TONE, 0.3 * NOISE], ids=["gain", "noise"])
def test_the_bands_hold_the_truth_whether_the_error_follows_the_load_or_is_flat(error):
    true = 3 * TONE + 0.2 * NOISE[::-1]
    found = history(true + error, error.std())
    spectrum, exact = found.spectrum(), history(true).spectrum().density
    held = (spectrum.lower <= exact) & (exact <= spectrum.upper)
    assert held.mean() > 0.95 and held[exact.argmax()]
    assert spectrum.upper.max() < 2 * exact.max() < 4 * spectrum.lower.max()
    assert abs(found.rms - true.std()) < 1.96 * found.rms_std < 0.3 * found.rms


def test_the_enormous_first_band_of_a_filter_leaves_the_margin_of_the_rms():
    assert history(TONE, np.where(TIME < 1e-3, 1e10, 0.1)).rms_std == pytest.approx(0.1, rel=0.02)


def test_rainflow_counts_are_those_of_the_example_in_astm_e1049():
    counts, edges = history([-2, 1, -3, 5, -1, 3, -4, 4, -2]).rainflow().histogram(10)
    assert edges[-1] == 9
    assert counts.tolist() == [0, 0, 0, 0.5, 1.5, 0, 0.5, 0, 1, 0.5]  # ranges 3, 4, 6, 8 and 9


def test_the_equivalent_range_of_a_tone_follows_miners_rule():
    stress = history(1e8 * np.cos(2 * np.pi * 40 * TIME), 1e6)
    assert stress.rainflow(50, cycles=160).equivalent_range == pytest.approx(2e8, rel=1e-3)
    count = stress.rainflow()
    assert count.equivalent_range == pytest.approx(2e8 * 40 ** (1 / 3), rel=1e-3)
    assert count.equivalent_range_std / count.equivalent_range == pytest.approx(0.01 * 2**0.5)
    assert history(0 * TIME).rainflow().equivalent_range == 0


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: history(TONE).spectrum(0.01), "from 0.25 to 1000 Hz"),
        (lambda: history(TONE).spectrum(-1), "resolution must be positive"),
        (lambda: history(TONE).rainflow(0), "slope must be positive"),
        (lambda: history(TONE).rainflow(cycles="many"), "cycles must be a number"),
        (lambda: history([1, np.nan, 2]).rainflow(), "unknown values"),
    ],
)
def test_a_figure_that_cannot_be_is_refused(ask, message):
    with pytest.raises(skf.InputError, match=message):
        ask()


def test_the_summary_leads_with_the_rms_of_a_lasting_load_and_keeps_its_peak(tmp_path):
    def summary(result):
        skf.export(result, tmp_path / "summary.json")
        return json.loads((tmp_path / "summary.json").read_text())

    found = summary(examples.vibrated())
    (force,), (stress, tip) = found["forces"], found["virtual"]
    assert list(force)[2:6] == ["lasting", "rms", "rms_std", "peak"]
    assert (force["rms"], force["rms_std"], force["peak"]) == pytest.approx((30 / 2**0.5, 0.5, 30))
    assert force["spectrum"]["peak_frequency"] == pytest.approx(200)
    assert 40 * sum(force["spectrum"]["density"]) == pytest.approx(30**2 / 2)
    assert sum(stress["rainflow"]["counts"]) == 20
    assert stress["rainflow"]["largest_range"] == pytest.approx(8e7)
    assert "rainflow" not in tip
    (hit,) = summary(examples.chain())["forces"]
    assert list(hit)[2:4] == ["lasting", "peak"] and not hit["lasting"] and "spectrum" not in hit
