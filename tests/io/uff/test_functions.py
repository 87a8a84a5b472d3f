"""The syntax and the units of dataset 58."""

import re

import numpy as np
import pytest
import pyuff
from hypothesis import given, settings, strategies as st

import structkf as skf
from structkf.errors import InputError
from structkf.io.uff.datasets import read_datasets
from structkf.io.uff.functions import read_function
from tests.diagnosed import said
from tests.io.uff.writing import INCHES, METRES, MILLIMETRES, axis, function, units

THOUSANDS = [1000.0, 2000.0, 3000.0]


@pytest.fixture
def save(tmp_path):
    def save(*datasets):
        (tmp_path / "a.uff").write_bytes(b"".join(datasets))
        return tmp_path / "a.uff"

    return save


def functions(path):
    found = enumerate(read_datasets(path))
    return [read_function(dataset, number) for number, dataset in found if dataset.kind == 58]


@settings(max_examples=150)
@given(
    parts=st.lists(st.tuples(*[st.integers(-99_999, 99_999)] * 2), min_size=1, max_size=14),
    is_complex=st.booleans(),
    is_even=st.booleans(),
    double=st.booleans(),
    binary=st.sampled_from([None, None, (1, 2), (2, 2), (2, 3)]),
    title=st.sampled_from(["a1", "gauge 1D+05", "Weg über Lager", "58b"]),
)
def test_every_form_comes_back_as_written(
    tmp_path_factory, parts, is_complex, is_even, double, binary, title
):
    values = np.array(parts) @ ([1, 1j] if is_complex else [1.0, 0.0])
    x = None if is_even else np.arange(len(values)) ** 2 / 4
    path = tmp_path_factory.getbasetemp() / "round.uff"
    path.write_bytes(2 * function(values, x=x, double=double, binary=binary, title=title))
    found = functions(path)
    assert [(f.title, f.values.tolist()) for f in found] == [(title, values.tolist())] * 2
    np.testing.assert_allclose(found[0].x, np.arange(len(values)) / 1000 if is_even else x)


@pytest.mark.parametrize(
    "number",
    [
        lambda v, w: f"{v:13.5E}".replace("E", "D"),
        lambda v, w: f"{v:13.{6 if v < 0 else 7}E}",  # no blank between fields
        lambda v, w: f"{v:13.5E}" if v else " " * 13,
        lambda v, w: re.sub(r"E(.)", r"\g<1>0", f"{v:13.6E}"),  # three digits and no letter
        lambda v, w: f" {v:g}",
    ],
)
def test_numbers_in_each_way_that_fortran_reads_them(save, number):
    values = [1.5, 0.0, 2.25e-7, -3.0, -4.0e5, 5.0, 0.0, 6.0]
    assert functions(save(function(values, number=number)))[0].values.tolist() == values


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("even", [0, 1])
@pytest.mark.parametrize("scale", [1.0, 1 + 2j])
def test_what_pyuff_writes_is_read(tmp_path, binary, even, scale):
    x, values = np.arange(7) / 8, np.arange(7.0) * scale
    dataset = pyuff.prepare_58(
        binary=binary, func_type=4, rsp_node=3, rsp_dir=-2, ref_node=4, ref_dir=1, data=values,
        x=x, abscissa_spacing=even, abscissa_spec_data_type=18, ordinate_spec_data_type=12,
        orddenom_spec_data_type=13,
    )  # fmt: skip
    pyuff.UFF(str(tmp_path / "p.uff")).write_sets(dataset, "add")
    [found] = functions(tmp_path / "p.uff")
    assert (found.x.tolist(), found.values.tolist()) == (x.tolist(), values.tolist())
    assert (found.response.label, found.reference.label) == ("3Y-", "4X+")


@pytest.mark.shared_data
def test_the_public_files_equal_pyuffs(shared_data):
    paths = sorted((shared_data / "formats/uff58").glob("*.uff"))
    assert paths
    for path in paths:
        [found], theirs = functions(path), pyuff.UFF(str(path)).read_sets()
        np.testing.assert_array_equal(found.values, theirs["data"][: theirs["num_pts"]])


def test_dec_numbers_are_refused_by_name(save):
    with pytest.raises(InputError, match="DEC VMS"):
        skf.read_record(save(function(THOUSANDS, binary=(1, 1))))


@pytest.mark.parametrize(
    ("above", "direction", "unit", "factor"),
    [
        (axis(1, exponents=(1, 0)), 3, "", 0.0254),
        (axis(1, exponents=(1, 1)), 3, "", 0.112984829),
        (axis(12, exponents=(2, 2)), 3, "m/s^2", 0.0254),
        (axis(0, exponents=(-2, 1)), 0, "", 6894.757293),
        (axis(15), 0, "Pa", 6894.757293),
        (axis(12), 5, "rad/s^2", 1),
        (axis(8), -4, "rad", 1),
        (axis(13), 6, "N m", 0.112984829),
    ],
)
def test_the_exponents_follow_the_type_and_the_direction(save, above, direction, unit, factor):
    path = save(units(*INCHES), function(THOUSANDS, above=above, direction=direction))
    record = skf.read_record(path)
    assert record.units[0].replace("*", " ") == unit
    np.testing.assert_allclose(record.values[:, 0], np.multiply(THOUSANDS, factor))


def test_a_sensor_at_a_rotational_label_reads_radians(save):
    record = skf.read_record(save(units(*MILLIMETRES), function(THOUSANDS, direction=5)))
    assert record.readings([skf.Accelerometer("1RY+")])[:, 0].tolist() == THOUSANDS
    with pytest.raises(InputError, match="rad/s"):
        record.readings([skf.Accelerometer("a", channel=0)])


@pytest.mark.parametrize("kind", [156, 164])
def test_units_hold_from_where_they_stand_to_the_next(save, kind):
    one = function(THOUSANDS)
    record = skf.read_record(save(one, units(*MILLIMETRES, kind), one, units(*METRES, kind), one))
    assert record.values[0].tolist() == [1000, 1, 1000]
    assert said(record, "unit-assumed", "before the file's units")


def test_a_function_of_no_type_in_millimetres_is_not_taken_as_si_in_silence(save):
    path = save(units(*MILLIMETRES), function(THOUSANDS, above=axis(0)))
    assert said(skf.read_record(path), "unit-assumed", "taken as SI")


def test_a_unit_in_the_title_serves_where_there_is_no_other(save):
    record = skf.read_record(save(function(THOUSANDS, above=axis(0), title="a1 [g]")))
    assert (record.names, record.units) == (("a1",), ("g",))
    assert said(
        skf.read_record(save(function(THOUSANDS, title="a1 [g]"))), "unit-conflict", "titled with"
    )


def test_a_time_in_an_unknown_unit_is_pointed_out(save):
    assert skf.read_record(save(function(THOUSANDS, abscissa=axis(17, "ms")))).sample_rate == 1e6
    assert said(
        skf.read_record(save(function(THOUSANDS, abscissa=axis(17, "rev")))),
        "time-unit-assumed",
        '"rev"',
    )


@pytest.mark.parametrize(
    ("label", "direction", "reference", "quantities", "factor"),
    [
        ("(1/N)*(m/s^2)", 3, 3, ("acceleration", "force"), 1),
        ("(mm/s)*(1/kN)", 3, 3, ("velocity", "force"), 1e-6),
        ("m/(N s^2)", 3, 3, ("acceleration", "force"), 1),
        ("m/N/s^2", 3, 3, ("acceleration", "force"), 1),
        ("1/kg", 3, 3, ("acceleration", "force"), 1),
        ("ue/N", 3, 3, ("strain", "force"), 1e-6),
        ("g/Nm", 3, 4, ("acceleration", "moment"), 9.80665),
        ("mm/(N m)", 3, 4, ("displacement", "moment"), 1e-3),
        ("deg/N", 5, 3, ("displacement", "force"), np.pi / 180),
    ],
)
def test_a_ratio_in_any_spelling(save, label, direction, reference, quantities, factor):
    one = function([1 + 2j, 3j], above=axis(1, label), direction=direction, reference=reference)
    [found] = skf.read_frequency_responses(save(units(*MILLIMETRES), one))
    assert (found.response_quantity, found.reference_quantity) == quantities
    np.testing.assert_allclose(found.values, np.array([1 + 2j, 3j]) * factor)


def test_a_rotation_per_moment_in_millimetres(save):
    one = function([1j, 2j], direction=5, reference=4, below=axis(13))
    [found] = skf.read_frequency_responses(save(units(*MILLIMETRES), one))
    np.testing.assert_allclose(found.values, [1000j, 2000j])
