import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from structkf.errors import InputError
from structkf.io.records.table import Notes
from structkf.io.records.timebase.fit import fit_time_base, rate_of_step
from tests.diagnosed import said

RATES = [100, 128, 300, 800, 1000, 1024, 2560, 3000, 12800, 25600, 44100, 51200]


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("form", ["%.3f", "%.4f", "%.6f", "%.4g", "%g", "single"])
def test_rounded_times_give_the_true_rate_and_no_gaps(rate, form):
    time = np.arange(8000) / rate
    rounded = time.astype("f4") if form == "single" else np.char.mod(form, time)
    base = fit_time_base(rounded.astype(float), Notes())
    assert (base.rate, base.samples) == (rate, 8000)


@pytest.mark.parametrize("jitter", [0.01, 0.1, 0.3, 0.45])
def test_jitter_makes_no_gaps(jitter):
    time = (np.arange(5000) + np.random.default_rng(1).uniform(-jitter, jitter, 5000)) / 2000
    base = fit_time_base(time, Notes())
    assert (base.rate, base.samples) == (2000, 5000)


@settings(max_examples=100)
@given(
    rate=st.sampled_from(RATES),
    gaps=st.lists(st.tuples(st.integers(1, 900), st.integers(1, 90)), min_size=1, max_size=6),
    jitter=st.sampled_from([0, 0.02, 0.15]),
    start=st.sampled_from([0, -0.5, 1.7e9]),
)
def test_gaps_are_counted_to_the_sample(rate, gaps, jitter, start):
    slots = np.setdiff1d(np.arange(1000), np.hstack([at + np.arange(n) for at, n in gaps]))
    noise = np.random.default_rng(2).uniform(-jitter, jitter, len(slots))
    notes = Notes()
    base = fit_time_base(start + (slots + noise) / rate, notes)
    assert base.slots.tolist() == slots.tolist()
    assert base.rate == pytest.approx(rate, rel=4e-4 if jitter else 1e-12)
    assert said(notes, "time-gap", f" {1000 - len(slots)} ")


@pytest.mark.parametrize("rate", [1000, 2000])
@pytest.mark.parametrize("share", [0.05, 0.3])
def test_many_lost_samples_are_not_taken_for_a_lower_rate(rate, share):
    slots = np.flatnonzero(np.random.default_rng(3).random(3000) > share)
    base = fit_time_base(slots / rate, Notes())
    assert (base.rate, base.slots.tolist()) == (rate, (slots - slots[0]).tolist())


def test_an_odd_rate_is_kept():
    assert fit_time_base(np.arange(999) / 1651.6129, Notes()).rate == pytest.approx(
        1651.6129, 1e-12
    )


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        (np.r_[0:50, 0:50], "runs backwards"),
        (np.r_[0:50, 49:99], "repeats at sample 51"),
        (np.repeat(np.arange(50), [2, 1, 1, 1, 1] * 4 + [1] * 30), "repeats at sample 2"),
        (np.r_[0:500, 500:1000:1.25], "not evenly spaced"),
        (np.arange(200.0) ** 2, "not evenly spaced"),
        (np.r_[0:50, 1e12], "nearly all gaps"),
        (np.zeros(9), "from 0 to 0"),
    ],
)
def test_times_that_no_clock_explains_are_refused(time, cause):
    with pytest.raises(InputError, match=cause):
        fit_time_base(time.astype(float), Notes())


@pytest.mark.parametrize("rate", [*RATES, 4096, 48000, 65536, 102400])
def test_six_digits_of_a_step_give_the_true_rate(rate):
    assert rate_of_step(float(f"{1 / rate:.5e}"), Notes()) == rate
