"""A library that cannot be imported is named, and no file is called damaged for it."""

import sys

import pytest

import structkf as skf
from structkf.cli.main import main
from tests.io.examples import FIXTURES

SAVED = FIXTURES / "format-1.h5"


@pytest.fixture(
    params=[
        "raise ValueError('numpy.dtype size changed')",
        "raise OSError('libhdf5.so: cannot open shared object file')",
        "import a_module_that_is_not_installed",
        None,
    ]
)
def broken_h5py(request, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)  # which makes it absent
    if request.param:
        (tmp_path / "h5py.py").write_text(request.param)
        monkeypatch.syspath_prepend(tmp_path)
        del sys.modules["h5py"]


@pytest.mark.parametrize("read", [skf.load, skf.read_record, skf.inspect_file])
def test_a_reader_blames_the_library(broken_h5py, read):
    with pytest.raises(skf.StructkfError, match='library "h5py" cannot be imported') as caught:
        read(SAVED)
    assert "damaged" not in str(caught.value)
    assert not isinstance(caught.value, skf.InputError)


def test_a_command_that_writes_blames_it_too(broken_h5py, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for command in ("init chain", "simulate case.toml --duration 1"):
        assert main(command.split()) == 0
    assert main(["estimate", "case.toml", "--method", "gdf", "--out", "out"]) == 1
    assert 'library "h5py" cannot be imported' in capsys.readouterr().err
