import dataclasses
import importlib
import json
import subprocess
import sys
from collections.abc import Mapping

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import sparse

from structkf.channels import Accelerometer
from structkf.errors import InputError
from structkf.io.describe import describe_model_file
from structkf.io.store import FORMAT_VERSION, load, save
from structkf.io.stored_types import STORED_TYPES
from structkf.modal.reduction import modal_model
from tests.io.examples import FIXTURES, example_result, examples


def assert_same(a, b):
    if sparse.issparse(a):
        assert a.shape == b.shape and not (a != b).nnz
    elif isinstance(a, np.ndarray | np.generic | float):
        np.testing.assert_array_equal(a, b, strict=True)
    elif dataclasses.is_dataclass(a):
        assert type(a) is type(b)
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, Mapping):
        assert_same(list(a.items()), list(b.items()))
    elif isinstance(a, tuple | list):
        assert type(a) is type(b)
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    else:
        assert a == b and type(a) is type(b)


@pytest.fixture
def saved(tmp_path):
    save(example_result(("f", "g")), tmp_path / "result.h5")
    return tmp_path / "result.h5"


def rewrite(path, old, new):
    with h5py.File(path, "r+") as file:
        text = file.pop("contents")[0].replace(old, new)
        file["contents"] = np.array([text])


def test_every_kind_of_value_loads_back_whole(tmp_path):
    values = examples()
    save(values, tmp_path / "all.h5")
    loaded = load(tmp_path / "all.h5")
    assert_same(values, loaded)
    assert_same(values["plate"].stiffness, loaded["plate"].stiffness)


@pytest.mark.parametrize("path", sorted(FIXTURES.iterdir()), ids=lambda path: path.name)
def test_every_file_that_a_release_wrote_still_loads(path):
    values = load(path)
    force, model = values["result"].forces[0], values["result"].model
    assert (force.name, force.peak, force.peak_time) == ("hammer", 10, 0.25 + 7 / 51_200)
    beam = model.body
    speed = np.sqrt(beam.material.youngs_modulus / beam.material.density)
    assert modal_model(beam, count=1).frequencies[0] == pytest.approx(
        np.pi / 2 * speed * 0.005 / np.sqrt(12), rel=1e-4
    )
    middle = model.sensor_shapes([Accelerometer("a", 0.5)])[0, 0]
    assert abs(middle) == pytest.approx(np.sqrt(2 / (beam.material.density * 1.5e-4)), rel=1e-3)
    assert values["imported"].stiffness[0, 1] == -100 and values["chain"].mass[1, 1] == 2
    assert len(values["layout"].sensors) == 2 and values["plate"].masses[0].mass == 0.2
    # The matrices are built anew, so this fails if a mesh or the meaning of a DOF has changed.
    for model in values["models"]:
        K, M, shapes = model.body.stiffness, model.body.mass, model.shapes
        np.testing.assert_allclose(shapes.T @ M @ shapes, np.eye(2), atol=1e-9)
        stiffnesses = shapes.T @ K @ shapes / model.angular_frequencies**2
        np.testing.assert_allclose(stiffnesses, np.eye(2), atol=1e-6)


def test_the_fixtures_hold_every_format_version_and_every_stored_field():
    """Then no class or field can be renamed or removed without a fixture failing to load."""
    versions, held = set(), set()

    def note(node):
        if "fields" in node:
            held.update(f"{node['type']}.{field}" for field in node["fields"])
        return node

    for path in FIXTURES.iterdir():
        with h5py.File(path) as file:
            versions.add(file.attrs["format_version"])
            json.loads(file["contents"][0], object_hook=note)
    stored = {
        f"{name}.{field.name}"
        for name, module in STORED_TYPES.items()
        for field in dataclasses.fields(getattr(importlib.import_module(module), name))
        if field.init
    }
    assert versions == set(range(1, FORMAT_VERSION + 1))
    assert not stored - held, "Add these to tests/io/examples.py, and run it for a new fixture."


@pytest.mark.parametrize(("name", "module"), STORED_TYPES.items())
def test_each_stored_type_is_a_frozen_dataclass_where_the_list_says(name, module):
    cls = getattr(importlib.import_module(module), name)
    assert cls.__module__ == module and cls.__dataclass_params__.frozen


def test_the_file_explains_itself_and_holds_shared_data_once(saved):
    with h5py.File(saved) as file:
        assert file.attrs["format_version"] == FORMAT_VERSION and "SI" in file.attrs["units"]
        assert json.loads(file.attrs["settings"])["noise"] == [0.5]
        assert file["value/forces/0/values"][7] == 10
        assert "time" in file["value"] and "time" not in file["value/forces/1"]
    result = load(saved)
    assert result.forces[1].time is result.time
    assert result.forces[0].location is result.forces[1].location
    facts = describe_model_file(saved)
    assert (facts["kind"], facts["type"], facts["forces"]) == ("stored", "Result", ["f", "g"])


_leaves = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(),
    st.complex_numbers(max_magnitude=9),
    st.lists(st.floats(), max_size=3).map(np.array),
)
_keys = st.sampled_from(["../x", "a/b", "a", "/", ".", "..", "", "#0", "\0"]) | st.text()


@given(st.recursive(_leaves, lambda inner: st.tuples(inner) | st.dictionaries(_keys, inner)))
def test_any_plain_value_under_any_key_loads_back(tmp_path_factory, value):
    path = tmp_path_factory.getbasetemp() / "plain.h5"
    save(value, path)
    assert_same(value, load(path))


def test_a_newer_format_is_refused(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs.update(format_version=FORMAT_VERSION + 1, structkf_version="9.0")
    with pytest.raises(InputError, match=r"structkf 9\.0 wrote it .* Upgrade"):
        load(saved)


def test_a_type_outside_the_list_is_neither_saved_nor_loaded(saved):
    before = saved.read_bytes()
    with pytest.raises(InputError, match="value/law: a builtin_function_or_method is not"):
        save({"law": abs}, saved)
    assert saved.read_bytes() == before
    rewrite(saved, b'"SensorFit"', b'"pathlib.Path"')
    with pytest.raises(InputError, match=r'"pathlib\.Path", which this version lacks'):
        load(saved)


def _link(file):
    file["value/measured"] = h5py.ExternalLink("other.h5", "/x")


def _outside(file):
    file.create_dataset("value/measured", (1,), "f8", external=[("other.bin", 0, 8)])


def _absurd(file):
    file.create_dataset("value/measured", (10**6, 10**6), "f8", chunks=(8, 8))


@pytest.mark.parametrize(
    ("spoil", "cause"), [(_link, "link"), (_outside, "link"), (_absurd, "claims 8,000,000")]
)
def test_data_that_is_not_in_the_file_is_refused(saved, spoil, cause):
    with h5py.File(saved, "r+") as file:
        del file["value/measured"]
        spoil(file)
    with pytest.raises(InputError, match=cause):
        load(saved)


def test_damage_is_noticed(saved):
    data = saved.read_bytes()
    for damaged in (data[:-500], data.replace(np.float64(10).tobytes(), bytes(8)), b"time,a\n"):
        saved.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            load(saved)


@pytest.mark.skipif(sys.platform != "linux", reason="limits the size of a file as Linux does")
def test_running_out_of_room_leaves_the_earlier_file_whole(saved):
    script = """
import resource, signal, sys, numpy
from structkf.errors import InputError
from structkf.io.store import save
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
try:
    save([numpy.arange(n) for n in range(20_000, 20_009)], sys.argv[1])
except InputError as error:
    print(error)
"""
    run = subprocess.run(
        [sys.executable, "-B", "-c", script, saved], capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "") and "File too large" in run.stdout
    assert load(saved).method == "auto" and list(saved.parent.iterdir()) == [saved]
