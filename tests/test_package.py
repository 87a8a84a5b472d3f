import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest

import structkf as skf

HEAVY = {"numpy", "scipy", "numba", "pydantic", "matplotlib", "pyvista", "sympy", "pandas", "h5py"}


def python(code, **environment):
    run = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_importing_and_asking_for_help_load_nothing_heavy():
    code = "import sys, structkf.cli.main as m; m.main(['--help']); print(*sys.modules)"
    assert not HEAVY & set(python(code).splitlines()[-1].split())


@pytest.mark.parametrize("module", [skf, skf.viz])
def test_every_public_name_exists_is_documented_and_is_in_the_manual(module):
    manual = (Path(__file__).parents[1] / "docs/reference/api.md").read_text(encoding="utf-8")
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isfunction(value) or inspect.isclass(value):
            assert value.__doc__, name
        assert f"`{name}`" in manual or f"`viz.{name}`" in manual, name


def test_kernels_run_where_nothing_but_the_temporary_folder_is_writable():
    code = """
import os, tempfile
temporary, access, make = tempfile.gettempdir(), os.access, tempfile.TemporaryFile
allowed = lambda path: str(path).startswith(os.path.join(temporary, "structkf-"))
os.access = lambda path, mode: access(path, mode) and (mode != os.W_OK or allowed(path))
def refusing(*args, dir=None, **keywords):
    if not allowed(dir):
        raise PermissionError(dir)
    return make(*args, dir=dir, **keywords)
tempfile.TemporaryFile = refusing
os.environ.pop("NUMBA_CACHE_DIR", None)
import structkf as skf
print(skf.response(skf.StateSpace([[0.5]], [[1]], [[1]], [[0]]), [1, 0, 0])[2, 0])
"""
    assert float(python(code)) == 0.5
