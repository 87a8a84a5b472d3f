"""Masked values and pandas' missing ones count as NaN, wherever an array goes in."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

import structkf as skf

HIDDEN = -9999.0


def masked(values):
    return np.ma.array(np.where(np.isnan(values), HIDDEN, values), mask=np.isnan(values))


def table(values, dtype):
    return (pd.Series if values.ndim == 1 else pd.DataFrame)(values).astype(dtype)


FORMS = {
    "masked": masked,
    "list of masked rows": lambda values: list(masked(values)),
    "nullable": lambda values: table(values, "Float64"),
    "arrow": lambda values: table(values, "float64[pyarrow]"),
    "objects": lambda values: np.where(np.isnan(values), pd.NA, values),
    "nested lists": lambda values: np.where(np.isnan(values), pd.NA, values).tolist(),
}
each_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)

SYSTEM = skf.StateSpace([[0.5]], [[1.0]], [[1.0], [2.0]], [[1.0], [-1.0]])
FILTER = skf.make_filter("akf", SYSTEM, measurement_variance=0.1, force_variance=1.0)
CHAIN, FORCE = skf.Chain([1.0, 2.0], 400.0, dampings=2.0), skf.Force("f", 1)
SENSORS = [skf.Accelerometer("a1", 1), skf.Accelerometer("a2", 2)]


def with_gap(values, index=1):
    values = np.array(values, float)
    values.flat[index] = np.nan
    return values


@each_form
@given(values=arrays(float, (5, 2), elements=st.sampled_from([np.nan, 0.0, 0.1, -3.0])))
def test_a_record_holds_nan_for_them(form, values):
    assert_array_equal(skf.Record(form(values), 100).values, values)
    assert_array_equal(skf.Record(form(values[:, 0]), 100).values, values[:, :1])


@each_form
@pytest.mark.parametrize(
    "entry",
    [
        lambda y: skf.read_record(y, sample_rate=100).values,
        lambda y: next(skf.read_chunks(y, sample_rate=100)).values,
        lambda y: FILTER.run(y).forces,
        lambda y: FILTER.smooth(y).forces,
        lambda y: FILTER.stream().push(y).forces,
        lambda y: skf.tune(FILTER, y, values=[0.1, 1.0])[1].scores,
    ],
)
def test_among_measurements_they_are_missing_readings(form, entry):
    y = with_gap(np.sin(np.arange(80.0)).reshape(40, 2), 11)
    assert_array_equal(entry(form(y)), entry(y))


def test_masked_integers_columns_and_fields_are_missing_too(tmp_path):
    column = np.ma.masked_equal([1, -9999, 3], -9999)
    fields = column.astype(float).view([("a", float)])
    skf.save(column, tmp_path / "column.h5")
    found = [skf.Record(column).values, skf.load(tmp_path / "column.h5")]
    found += [skf.read_record(s, sample_rate=1).values for s in (column, {"a": column}, fields)]
    for values in found:
        assert_array_equal(values.ravel(), [1, np.nan, 3])


def test_a_masked_line_of_a_frequency_response_is_left_out():
    model, f = skf.modal_model(CHAIN, count=2), np.linspace(0.1, 10, 100)
    H = skf.frequency_response(model, SENSORS, [FORCE], f)
    H[20] = np.nan
    found = skf.identify_from_frequency_responses(f, masked(H), SENSORS, [FORCE], 100)
    assert np.abs(found.frequencies[:, None] / model.frequencies - 1).min(axis=0).max() < 1e-3


@each_form
@pytest.mark.parametrize(
    ("entry", "values"),
    [
        (lambda u: skf.response(SYSTEM, u), [1, 2, 3]),
        (lambda u: skf.simulate(CHAIN, SENSORS, {FORCE: u}, sample_rate=50, duration=1), [1, 2, 3]),
        (lambda u: skf.relative_error(u, [1, 2, 3]), [1, 2, 3]),
        (lambda u: skf.fit_sine(u, 100), np.sin(np.arange(40))),
        (lambda X: skf.mac(X), np.eye(2)),
        (lambda A: skf.StateSpace(A, np.eye(2), np.eye(2), np.eye(2)), np.eye(2)),
        (lambda K: skf.read_matrices(np.eye(2), K), np.eye(2)),
        (lambda d: skf.read_matrices(np.eye(2), np.eye(2), dofs=d), [[1, 3], [2, 3]]),
        (lambda k: skf.Chain([1, 2], 10, cubic_stiffnesses=k), [1, 2]),
        (lambda at: skf.Accelerometer("a", at), [0.1, 0.2]),
        (lambda x: skf.Mesh(x, {}), np.eye(3)),
        (lambda c: skf.Mesh(np.eye(3), {"triangle": c}), [[0, 1, 2]]),
        (lambda x: skf.modal_model(CHAIN, count=2).shapes_at(x), [[1], [2]]),
    ],
)
def test_where_no_value_may_be_missing_they_are_refused_as_nan_is(form, entry, values):
    entry(form(np.array(values, float)))
    with pytest.raises(skf.InputError) as expected:
        entry(with_gap(values))
    with pytest.raises(skf.InputError) as found:
        entry(form(with_gap(values)))
    assert str(found.value) == str(expected.value)


def test_a_signal_that_returns_masked_values_is_refused():
    loads = {FORCE: lambda time: np.ma.masked_greater(time, 0.5)}
    with pytest.raises(skf.InputError, match="masked"):
        skf.simulate(CHAIN, SENSORS, loads, sample_rate=50, duration=1)
