import contextlib
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import pyuff
from hypothesis import given, settings, strategies as st
from scipy.io import mmwrite

import structkf as skf
from structkf.workflow.examples import KINDS, template
from tests.diagnosed import raises_warning

MESHES = Path(__file__).parents[2] / "meshes"
RECTANGLE = 'kind = "plate"\nsize = [0.4, 0.3]\nthickness = 0.002\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cases")


def case(folder, text):
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return skf.read_case(folder / "case.toml")


def frequencies(folder, structure, count=4):
    text = f"[modes]\ncount = {count}\ndamping = 0.01\n[structure]\n{structure}"
    return case(folder, text).model.frequencies


def test_a_cantilever_with_a_heavy_tip_mass_and_a_thick_root_has_its_spring_frequency(folder):
    (first,) = frequencies(
        folder,
        'kind = "beam"\nlength = 1\ndiameter = 0.01\nyoungs_modulus = 2e11\ndensity = 1e-3\n'
        'supports = ["clamped", "free"]\nmasses = [{at = 1, mass = 2}]\n'
        "springs = [{at = 1, stiffness = 100}]\n"
        "segments = [{start = 0, end = 0.5, diameter = 0.02}]",
        count=1,
    )
    EI = 2e11 * np.pi * 0.01**4 / 64
    stiffness = 100 + 3 * EI / (0.5**3 + (1 - 0.5**3) / 16)
    assert first == pytest.approx(np.sqrt(stiffness / 2) / (2 * np.pi), rel=1e-4)


def test_an_orthotropic_table_with_equal_moduli_is_the_named_material(folder):
    keys = f"modulus_along = 70e9, modulus_across = 70e9, shear_modulus = {70e9 / 2.6}"
    table = f"orthotropic = {{{keys}, poisson_ratio = 0.3, density = 2700}}"
    named = frequencies(folder, RECTANGLE + 'material = "aluminium"')
    np.testing.assert_allclose(frequencies(folder, RECTANGLE + table), named, rtol=1e-6)


def test_regions_of_a_mesh_take_their_own_thickness(folder):
    shutil.copy(MESHES / "disc.msh", folder)
    groups = skf.read_mesh(folder / "disc.msh").cell_groups
    plate = 'kind = "plate"\nmesh = "disc.msh"\nthickness = 0.002\nmaterial = "steel"\n'
    regions = [f"regions.{g}.thickness = 0.004\n" for g in groups if "line" not in groups[g]]
    doubled = frequencies(folder, plate + "".join(regions))
    np.testing.assert_allclose(doubled, 2 * frequencies(folder, plate), rtol=1e-6)


def test_matrices_from_files_give_their_eigenvalues(folder):
    mmwrite(folder / "m.mtx", np.eye(2))
    mmwrite(folder / "k.mtx", np.array([[2.0, -1], [-1, 2]]))
    found = frequencies(folder, 'kind = "matrices"\nmass = "m.mtx"\nstiffness = "k.mtx"', 2)
    np.testing.assert_allclose(2 * np.pi * found, [1, np.sqrt(3)])


def test_by_default_the_modes_follow_the_sample_rate_and_the_assumed_damping_is_told(folder):
    found = case(folder, f'[structure]\n{RECTANGLE}material = "steel"\n[data]\nsample_rate = 2000')
    assert 750 < found.model.frequencies.max() < 1000
    assert found.built[1][0].code == "damping-assumed" and "1%" in found.built[1][0].message


def test_frequency_responses_in_a_universal_file_calibrate_a_model(folder):
    chain, f = skf.Chain([1, 2], 1e5, 8.0), np.arange(0, 200, 0.25)
    sensors = [skf.Accelerometer(f"a{i}", i) for i in (1, 2)]
    H = skf.frequency_response(skf.modal_model(chain), sensors, [skf.Force("f", 2)], f)
    for i in (2, 1):
        dataset = pyuff.prepare_58(
            binary=0, func_type=4, rsp_node=i, rsp_dir=3, ref_node=2, ref_dir=3,
            data=H[:, i - 1, 0], x=f, abscissa_spacing=1, abscissa_spec_data_type=18,
            ordinate_spec_data_type=12, orddenom_spec_data_type=13,
            rsp_ent_name="NONE", ref_ent_name="NONE",
        )  # fmt: skip
        pyuff.UFF(str(folder / "frf.uff")).write_sets(dataset, "add")
    loads = {skf.Force("f", 2): skf.Hammer(peak=7, time=0.1, width=0.015)}
    record = skf.simulate(chain, sensors, loads, sample_rate=1000, duration=1, snr=40)
    skf.write_record(record, folder / "hit.csv")
    text = (
        'sensors = [{name = "a1", quantity = "acceleration", at = "1Z+"},\n'
        '           {name = "a2", quantity = "acceleration", at = "2Z+"}]\n'
        'forces = [{name = "f"}]\ndata.file = "hit.csv"\n[structure]\nkind = "measured"\n'
        'calibration = [{file = "frf.uff", force = "f"}]'
    )
    assert case(folder, text).estimate().forces[0].peak == pytest.approx(7, rel=0.02)


def test_a_measured_case_calibrates_its_virtual_sensors_too(folder):
    chain, force = skf.Chain([1, 2, 1.5], 4e5, 15.0), skf.Force("f", 2)
    sensors = [skf.Accelerometer(f"a{i}", i) for i in (1, 2, 3)]
    records = [
        skf.simulate(chain, sensors, {force: hit}, sample_rate=2000, duration=1, snr=50)
        for hit in (skf.Hammer(peak=50, time=0.05, width=width) for width in (0.003, 0.006))
    ]
    skf.write_record(records[0], folder / "all.csv")
    skf.write_record(skf.Record(records[1].readings(sensors[:2]), 2000), folder / "two.csv")
    text = (
        'sensors = [{name = "a1", quantity = "acceleration", channel = 0},\n'
        '           {name = "a2", quantity = "acceleration", channel = 1}]\n'
        'virtual = [{name = "a3", quantity = "acceleration"}]\n'
        'forces = [{name = "f"}]\ndata.file = "two.csv"\n[structure]\nkind = "measured"\n'
        'calibration = [{file = "all.csv", force = "f"}]'
    )
    (virtual,) = case(folder, text).estimate().virtual
    assert skf.relative_error(virtual.values, records[1].readings(sensors)[:, 2]) < 0.02


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_case_saved_by_a_windows_editor_reads_the_same(folder, encoding):
    text = template("beam").replace('"a1"', '"Träger"')
    (folder / "case.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert skf.read_case(folder / "case.toml").sensors[0].name == "Träger"


VALUES = ["0", "-1", "1", "2.5", "1e300", "1e-300", "nan", "inf", "true", '""', '"x"', "[]", "[0]"]
VALUES += ["[[1]]", '["a"]', "[1, 2, 3, 4]", "{}", "{a = 1}", "1979-05-27", "99999999999"]


@settings(max_examples=300)
@given(st.sampled_from(KINDS), st.integers(0, 999), st.sampled_from([None, *VALUES]))
@pytest.mark.filterwarnings("ignore")
def test_any_change_to_a_key_gives_a_model_or_the_packages_own_error(folder, kind, index, value):
    lines = template(kind).replace("count = 30", "count = 3").splitlines()
    keys = [i for i, line in enumerate(lines) if re.match(r"(# )?\w+ = ", line)]
    line = keys[index % len(keys)]
    lines[line] = f"{lines[line].lstrip('# ').split()[0]} = {value}" if value else ""
    with contextlib.suppress(skf.InputError):
        found = case(folder, "\n".join(lines))
        system = skf.state_space(found.model, found.sensors, found.forces, 1e4)
        assert system.output_count == len(found.sensors)


@given(
    st.binary(max_size=200) | st.text("[]=.\"'\n structure kind{}1", max_size=60).map(str.encode)
)
def test_bytes_that_are_no_case_give_the_packages_own_error(folder, content):
    (folder / "case.toml").write_bytes(content)
    with pytest.raises(skf.InputError):
        skf.read_case(folder / "case.toml")


def test_a_name_in_a_legacy_code_page_is_read_with_a_warning(folder):
    text = template("beam").replace('name = "hammer"', 'name = "Schlägel"')
    (folder / "legacy.toml").write_text(text, encoding="cp1252")
    with raises_warning("encoding-guessed"):
        assert skf.read_case(folder / "legacy.toml").forces[0].name == "Schlägel"


def test_a_value_in_capitals_gets_its_spelling_suggested(folder):
    with pytest.raises(skf.InputError, match='Did you mean "beam"'):
        case(folder, template("beam").replace('kind = "beam"', 'kind = "BEAM"'))


@pytest.mark.parametrize("line", ["length = 1e-300", "height = 1e300", "youngs_modulus = 1e-300"])
def test_a_size_that_would_overflow_is_refused_by_its_key(folder, line):
    key = line.split()[0]
    with pytest.raises(skf.InputError, match=f"{key} must lie between"):
        case(folder, re.sub(rf"(?m)^{key} = .*", line, template("beam")))


CHAIN_WITH = '[structure]\nkind = "chain"\nmasses = [1]\nstiffnesses = [1]\n[estimator]\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tolerances.gian = 0.01", 'tolerances has no key "gian". Did you mean "gain"'),
        ("tolerances.gain = -0.01", "tolerances gain must be zero or positive, but it is -0.01"),
        ('tolerances.gain = "3 %"', "tolerances gain must be a number"),
        ("tolerances.gain = nan", "tolerances gain must be a finite number"),
        ("tolerances.gain = 3", "gain is a share, and must be below 1. For 3 %, write 0.03."),
        ("tolerances = 0.03", "tolerances must be a table"),
        ("tolerances.gain = 0.01\ncorrect_model = false", "Leave one of them out"),
    ],
)
def test_bad_tolerances_are_named(folder, text, message):
    with pytest.raises(skf.InputError, match=re.escape(message)):
        case(folder, CHAIN_WITH + text)


def test_tolerances_count_in_a_batchs_stamp_only_where_given(folder):
    assert "tolerances" not in case(folder, CHAIN_WITH).tables.model_dump()["estimator"]
    given = case(folder, CHAIN_WITH + "tolerances.gain = 0").tables.model_dump()
    assert given["estimator"]["tolerances"]["gain"] == 0
