"""What a release stored opens whole. ``make.py`` wrote these files with the release's own code."""

import json
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import structkf as skf
from tests.io.examples import FIXTURES
from tests.released import outputs, streams

HERE = Path(__file__).parent


def each(pattern, *more):
    paths = [*sorted(HERE.glob(f"[0-9]*/{pattern}")), *more]
    assert paths, pattern
    return pytest.mark.parametrize("path", paths, ids=lambda path: "/".join(path.parts[-3:]))


def assert_holds(value, node, file):
    """Everything that the file's own description lists can be read off the loaded value."""
    match node:
        case {"fields": fields}:
            for name, field in fields.items():
                assert_holds(getattr(value, name), field, file)
        case {"tuple": items} | {"list": items}:
            for pair in zip(value, items, strict=True):
                assert_holds(*pair, file)
        case {"dict": entries}:
            for pair, entry in zip(value.items(), entries, strict=True):
                assert_holds(pair, {"tuple": entry}, file)
        case {"sparse": {"dict": parts}}:
            assert_holds(value, {"fields": dict(parts)}, file)
        case {"array": path}:
            assert_array_equal(value, file[path][()], err_msg=path)
        case {"float": text} | {"complex": text}:
            assert repr(value) == text
        case {"texts": texts}:
            assert_array_equal(value, texts)
        case {"same": _}:
            assert value is not None
        case _:
            assert value == node


@each("saved/*.h5", FIXTURES / "format-1.h5")
def test_a_saved_file_opens_whole_and_can_be_saved_again(path, tmp_path):
    skf.save(skf.load(path), tmp_path / "again.h5")
    with h5py.File(path) as file:
        for source in (path, tmp_path / "again.h5"):
            assert_holds(skf.load(source), json.loads(file["contents"][0]), file)


@each("saved/located.h5")
def test_a_saved_result_still_exports_and_its_model_still_fits_its_motion(path, tmp_path):
    result = skf.load(path)
    skf.export(result, tmp_path / "summary.json")
    (force,) = json.loads((tmp_path / "summary.json").read_text())["forces"]
    assert (force["peak"], force["at"][0]) == pytest.approx((20, 0.3), rel=0.02)
    (stored,) = result.virtual
    again = skf.virtual_sensor(result, stored.sensor)
    assert_allclose(again.values, stored.values, atol=1e-6 * abs(stored.peak))


@each("cases/*.toml")
def test_a_case_file_describes_the_same_structure_and_channels(path):
    case, tables = skf.read_case(path), tomllib.loads(path.read_text(encoding="utf-8"))
    for name in ("sensors", "forces"):
        assert [c.name for c in getattr(case, name)] == [t["name"] for t in tables.get(name, ())]
    if released := json.loads((path.parents[1] / "frequencies.json").read_text()).get(path.stem):
        assert_allclose(case.model.frequencies[:4], released, rtol=1e-3)


@each("streams/*.npz")
def test_a_saved_stream_goes_on_as_it_would_have(path):
    start, _, rest = streams.interrupted(path.stem)
    with np.load(path) as state, np.load(path.parents[1] / "stream-ends.npz") as ends:
        resumed, expected = streams.finished(start(state), rest), ends[path.stem]
    # On a chain the members draw noise along eigenvectors, whose signs differ between processors.
    tolerance = 1e-3 if path.stem == "cubic-enakf" else 1e-6
    assert (np.abs(resumed - expected) <= tolerance * expected[:, 1:]).all()


@each("source.json")
def test_a_batch_knows_whose_results_a_folder_holds(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(outputs.LOCATED + outputs.FORCE)
    outputs.run("simulate case.toml")
    batch = "batch case.toml record.csv --method akf --workers 1 --out"
    stamp = json.loads(path.read_text())
    for out, owner in {"ours": str(Path("record.csv").resolve()), "theirs": "/record.csv"}.items():
        folder = Path(out, "record")
        folder.mkdir(parents=True)
        for name in ("forces.csv", "summary.json", "result.h5"):
            shutil.copy(path, folder / name)
        (folder / path.name).write_text(json.dumps(stamp | {"file": [owner, *stamp["file"][1:]]}))
        outputs.run(f"{batch} {out}")
    assert [folder.name for folder in Path("ours").glob("*/")] == ["record"]
    assert Path("ours/record/forces.csv").read_text().startswith("time,hammer")
    assert len(list(Path("theirs").glob("*/"))) == 2
    assert Path("theirs/record/forces.csv").read_bytes() == path.read_bytes()
