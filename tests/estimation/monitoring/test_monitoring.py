from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.signal import lfilter

import structkf as skf
from structkf.estimation.monitoring.cuts import Cutter
from tests.estimation.monitoring import rig


def watched(model, *records):
    monitor = skf.Monitor(model, rig.SENSORS)
    hits = [hit for record in records for hit in monitor.push(record)] + monitor.finish()
    return monitor, hits, [found.code for _, found in monitor.notices]


def check(hits, truth):
    assert [hit.time for hit in hits] == pytest.approx([t for t, _, _ in truth], abs=1e-3)
    assert [hit.at[0] for hit in hits] == pytest.approx([x for _, x, _ in truth], abs=3e-3)
    assert [hit.peak for hit in hits] == pytest.approx([f for _, _, f in truth], rel=0.04)


def every_half_second(count, start=0.0):
    return [(start + 0.3 + k / 2, (0.37, 0.95, 0.66, 0.5)[k % 4], 40.0 + k) for k in range(count)]


def ringing(force, seed):
    """Three channels of three modes, by a plain recursion, with noise and a loud hum."""
    rng = np.random.default_rng(seed)
    modes = [lfilter([1], [1, -1.996 * np.cos(w), 0.998**2], force) for w in (0.2, 0.7, 1.5)]
    y = np.transpose(modes) @ rng.standard_normal((3, 3)) + rng.standard_normal((len(force), 3))
    return y + 30 * np.sin(0.04 * np.arange(len(force)))[:, None]


def onsets(y, size):
    cutter, rows = Cutter(y.shape[1], 10, 8000.0, 1, 0, 0), np.column_stack([np.arange(len(y)), y])
    cuts = [cut for k in range(0, len(y), size) for cut in cutter.push(rows[k : k + size])]
    return [cut.time for cut in (*cuts, *cutter.finish()) if cut.time > 256]


@settings(max_examples=6)
@given(st.integers(0, 99), st.integers(200, 9000), st.sampled_from([0.0, 1.0]))
def test_a_weak_hit_is_heard_in_a_ring_down_and_over_a_background(seed, size, background):
    force = background * np.random.default_rng([seed, 1]).standard_normal(30_000)
    force[[20_000, 20_700, 29_900]] += 400, 60, 60
    assert onsets(ringing(force, seed), size) == pytest.approx([20_000, 20_700, 29_900], abs=3)


def test_noise_and_hum_set_nothing_off_even_if_coarsely_read_or_a_channel_stops():
    y = ringing(np.zeros(200_000), 0)
    assert not onsets(y, 4096)
    y[50_000:, 0] = np.nan
    assert all(50_000 <= onset < 50_512 for onset in onsets(y, 4096))  # the stop itself
    assert not onsets(np.round(0.2 * np.random.default_rng(0).standard_normal((50_000, 3))), 4096)[
        1:
    ]


def test_the_first_hits_calibrate_a_drawing():
    truth = [*every_half_second(4), (1.85, 0.3, -25.0)]
    monitor, hits, codes = watched(rig.drawn(), rig.record(truth, 2.2))
    check(hits, truth)
    assert not codes
    assert monitor.model.frequencies[1:6] == pytest.approx(rig.built().frequencies[1:6], rel=3e-3)


def test_a_gap_and_a_new_rate_are_reported_and_survived():
    truth = [(0.3, 0.37, 50.0), (5.3, 0.95, 30.0), (5.9, 0.66, 40.0)]
    parts = [rig.record([truth[0]], 0.6), rig.record([truth[1]], 0.6, start=5.0)]
    _, hits, codes = watched(
        rig.calibrated(), *parts, rig.record([truth[2]], 0.6, start=5.6, rate=5000)
    )
    check(hits, truth)
    assert codes == ["time-gap", "sample-rate-changed"]


@pytest.mark.parametrize("fault", ["dead", "detached"])
def test_a_failed_sensor_is_reported_once_and_left_out(fault):
    record = rig.record(truth := every_half_second(4), 2.1)
    y = record.values.copy()
    y[2400:, 1] = (
        (fault == "detached") * 0.1 * np.random.default_rng(1).standard_normal(len(y) - 2400)
    )
    monitor, hits, codes = watched(rig.calibrated(), replace(record, values=y))
    check(hits, truth)
    assert codes in (["sensor-failed"], ["signal-unexplained", "sensor-failed"])  # by its jump
    assert '"a1"' in monitor.notices[-1][1].message
    assert not hits[-1].diagnostics


@pytest.mark.parametrize(
    ("thicker", "code"), [(1.026, "model-followed"), (0.96, "structure-changed")]
)
def test_a_slight_change_is_followed_and_a_large_one_reported(thicker, code):
    record = rig.record(truth := every_half_second(4), 2.1, model=rig.built(thicker))
    monitor, hits, codes = watched(rig.calibrated(), record)
    assert codes == [code]
    assert len(hits) == len(truth)
    assert hits[-1].at[0] == pytest.approx(truth[-1][1], abs=3e-3)
    true = rig.built(thicker).frequencies[2:6]
    assert monitor.model.frequencies[2:6] == pytest.approx(true, rel=2e-3)
