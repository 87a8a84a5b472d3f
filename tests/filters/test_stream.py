import io
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from structkf.channels import Force
from structkf.errors import InputError
from structkf.filters.estimate import Estimate
from structkf.filters.registry import make_filter
from tests.filters.systems import BARE_METHODS, random_case, random_filter, with_gaps

SAMPLES = 900
GAPS = (3, 1), (400, slice(None)), (slice(401, 420), 2)


@cache
def loaded(method):
    """A filter with one known load, and a record that passes through every kind of gain."""
    system, y, variances = random_case(method, samples=SAMPLES)
    loads = [Force("a"), Force("b"), Force("known", known=True)]
    system = replace(system, B=system.B[:, [0, 1, 0]], D=system.D[:, [0, 1, 1]], loads=loads)
    estimator, y = make_filter(method, system, **variances), with_gaps(y, *GAPS)
    known = np.sin(np.arange(SAMPLES))
    return estimator, y, known, estimator.run(y, known)


def streamed(stream, cuts, *arrays):
    parts = [
        stream.push(*chunk) for chunk in zip(*(np.split(a, cuts) for a in arrays), strict=True)
    ]
    return Estimate.join([*parts, stream.finish()])


def assert_equal_estimates(ours, expected, tolerance=1e-10):
    assert ours.histories.keys() == expected.histories.keys()
    for name, rows in expected.histories.items():
        assert_allclose(ours.histories[name], rows, rtol=0, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("method", BARE_METHODS)
@settings(max_examples=6)
@given(cuts=st.lists(st.integers(0, SAMPLES), max_size=12).map(sorted))
def test_stream_in_any_chunking_equals_run(method, cuts):
    estimator, y, known, whole = loaded(method)
    estimate = streamed(estimator.stream(), cuts, y, known)
    assert_equal_estimates(estimate, whole)
    assert estimate.log_likelihood == pytest.approx(whole.log_likelihood)


@pytest.mark.parametrize("method", BARE_METHODS)
def test_single_samples_equal_run(method):
    estimator, y, known, whole = loaded(method)
    stream = estimator.stream()
    parts = [stream.push(reading, load) for reading, load in zip(y[:200], known, strict=False)]
    assert_allclose(Estimate.join(parts).forces[:199], whole.forces[:199], atol=1e-10)


@pytest.mark.parametrize(
    ("method", "lag"), [*((m, 0) for m in BARE_METHODS), ("akf", 3), ("mvu", 2)]
)
@pytest.mark.parametrize("cut", [0, 1, 30, 300, 405])
def test_a_saved_state_resumes_to_the_last_bit(method, lag, cut):
    estimator, y, known, _ = loaded(method)
    first, file = estimator.stream(lag=lag), io.BytesIO()
    first.push(y[:cut], known[:cut])
    np.savez(file, **first.state)
    file.seek(0)
    second = replace(estimator).stream(lag=lag, state=np.load(file, allow_pickle=False))
    expected, resumed = (streamed(s, [], y[cut:500], known[cut:500]) for s in (first, second))
    for name, rows in expected.histories.items():
        assert_array_equal(resumed.histories[name], rows)


@pytest.mark.parametrize("method", ["akf", "gdf", "mvu"])
def test_fixed_lag_equals_smoothing_the_record_so_far(method):
    estimator, y, known, _ = loaded(method)
    lag, late = 4, method == "mvu"
    estimate = streamed(estimator.stream(lag=lag), [1, 2, 50, 301, 302], y, known)
    for k in (0, 2, 45, 298, 397, 410, 800, SAMPLES - 2):
        stop = k + lag + 1
        states = estimator.smooth(y[:stop], known[:stop])
        forces = estimator.smooth(y[: stop + late], known[: stop + late])
        for name in ("forces", "force_std", "states", "state_std", "innovations"):
            expected = forces if "force" in name else states
            assert_allclose(estimate.histories[name][k], expected.histories[name][k], atol=1e-8)


def test_a_lagged_stream_holds_back_just_its_lag():
    estimator, y = random_filter("akf")
    stream = estimator.stream(lag=7)
    assert [len(stream.push(chunk)) for chunk in np.split(y, [5, 10])] == [0, 3, 20]
    assert len(stream.finish()) == 7


def test_a_state_is_refused_by_another_estimator():
    estimator, y = random_filter("akf")
    stream = estimator.stream(lag=2)
    stream.push(y)
    others = replace(estimator, force_variance=3.0), random_filter("akf", seed=1)[0]
    for other, lag in (*((other, 2) for other in others), (estimator, 3), (estimator, 0)):
        with pytest.raises(InputError, match="another estimator"):
            other.stream(lag=lag, state=stream.state)


def test_a_state_of_a_newer_version_is_refused():
    estimator, _ = random_filter("akf")
    state = estimator.stream().state
    with pytest.raises(InputError, match="Upgrade structkf"):
        estimator.stream(state=state | {"version": state["version"] + 1})


def test_a_bad_chunk_leaves_the_stream_usable_and_finishing_closes_it():
    estimator, y = random_filter("gdf")
    stream = estimator.stream()
    stream.push(y[:10])
    with pytest.raises(InputError, match="Reading 10 of channel 2 is infinite"):
        stream.push([0, 0, np.inf, 0])
    assert_allclose(stream.push(y[10:]).forces, estimator.run(y).forces[10:], atol=1e-12)
    stream.finish()
    with pytest.raises(InputError, match="has finished"):
        stream.push(y)


def test_a_stream_needs_its_variances():
    estimator, y = random_filter("akf", samples=100, force_variance=None)
    with pytest.raises(InputError, match="cannot estimate force_variance"):
        estimator.stream()
    assert_equal_estimates(streamed(estimator.tuned(y).stream(), [9], y), estimator.run(y))


@pytest.mark.parametrize("how", ["run", "smooth"])
def test_progress_rises_to_the_total(how):
    estimator, y = random_filter("gdf", samples=20_000)
    calls = []
    getattr(estimator, how)(y, progress=lambda *call: calls.append(call))
    done, total = np.array(calls).T
    assert len(done) > 2
    assert (np.diff(done) > 0).all()
    assert done[-1] == total[0]
