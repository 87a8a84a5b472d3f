import errno
import os
import stat
import subprocess
import sys
import time
from pathlib import Path, PureWindowsPath

import pytest
from hypothesis import example, given, strategies as st

from structkf._atomic import atomic_file, atomic_folder, safe_file_name
from structkf.errors import InputError

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions, links and signals")


def contents(folder):
    return {f.name: f.read_text() for f in folder.iterdir()}


def write(path):
    with atomic_file(path) as temporary:
        temporary.write_text("new")


@pytest.fixture
def out(tmp_path):
    for name in ("a.csv", "b.json", "notes.txt"):
        (tmp_path / name).write_text("old")
    return tmp_path


def test_a_set_of_files_replaces_only_its_own(out):
    with atomic_folder(out) as stage:
        (stage / "a.csv").write_text("new")
        with atomic_file(stage / "c.h5") as nested:
            nested.write_text("new")
        assert (out / "a.csv").read_text() == "old"
    assert contents(out) == {"a.csv": "new", "b.json": "old", "c.h5": "new", "notes.txt": "old"}


def test_a_full_disk_is_named_and_changes_nothing(out):
    before = contents(out)
    with pytest.raises(InputError, match="No space left"), atomic_folder(out) as stage:
        (stage / "a.csv").write_text("new")
        raise OSError(errno.ENOSPC, "full")
    assert contents(out) == before


def test_a_nested_failure_names_the_final_file_not_the_staged_one(out):
    with (
        pytest.raises(InputError) as caught,
        atomic_folder(out) as stage,
        atomic_file(stage / "a.csv"),
    ):
        raise OSError(errno.ENOSPC, "full")
    assert f'"{out / "a.csv"}"' in str(caught.value)


def test_a_locked_file_undoes_the_moves_before_it(out, monkeypatch):
    before, move = contents(out), Path.replace

    def refuse(self, target):
        if target.name == "b.json":
            raise PermissionError(errno.EACCES, "open in a spreadsheet")
        return move(self, target)

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(InputError, match="Permission denied"), atomic_folder(out) as stage:
        for name in ("a.csv", "a2.csv", "b.json"):
            (stage / name).write_text("new")
    assert contents(out) == before


def test_a_failure_leaves_no_new_folder(tmp_path):
    with pytest.raises(KeyError), atomic_folder(tmp_path / "deep" / "out"):
        raise KeyError
    assert not list(tmp_path.iterdir())


def test_a_folder_in_a_files_place_stops_every_move(out):
    (out / "z.html").mkdir()
    with pytest.raises(InputError, match="is a folder"), atomic_folder(out) as stage:
        for name in ("a.csv", "z.html"):
            (stage / name).write_text("new")
    assert (out / "a.csv").read_text() == "old"
    with pytest.raises(InputError, match="not a folder"), atomic_folder(out / "a.csv"):
        pass


def test_a_process_that_dies_leaves_the_earlier_file_whole(out):
    script = (
        "import os, sys; from structkf._atomic import atomic_file\n"
        "with atomic_file(sys.argv[1]) as path: path.write_text('ha'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, out / "a.csv"]).returncode == 9
    assert (out / "a.csv").read_text() == "old"


def test_the_next_write_removes_what_a_killed_run_left_but_not_a_living_run(out):
    script = (
        "import sys; from structkf._atomic import atomic_file\n"
        "with atomic_file(sys.argv[1]) as path: path.write_text('ha'); print(flush=True); input()"
    )
    command = [sys.executable, "-c", script, out / "a.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        write(out / "b.json")
        assert [file.read_text() for file in out.glob(".structkf-*/new/*")] == ["ha"]
        writer.kill()
        writer.wait()
    write(out / "b.json")
    assert contents(out) == {"a.csv": "old", "b.json": "new", "notes.txt": "old"}


def test_a_folder_with_no_lock_of_this_machine_goes_only_when_long_idle_and_ours(tmp_path):
    two_days_ago = time.time() - 2 * 24 * 3600
    kept = {
        ".structkf-recently": "new/a.csv",
        ".structkf-faraway1": "lock",
        ".structkf-my_notes": "a",
    }
    for name, file in (kept | {".structkf-idle1234": "new/a.csv"}).items():
        (tmp_path / name / file).parent.mkdir(parents=True)
        (tmp_path / name / file).write_text("host elsewhere")
    for name in (".structkf-my_notes", ".structkf-idle1234"):
        for path in (tmp_path / name, *(tmp_path / name).rglob("*")):
            os.utime(path, (two_days_ago, two_days_ago))
    write(tmp_path / "b.json")
    assert {path.name for path in tmp_path.iterdir()} == {*kept, "b.json"}


@posix
def test_permissions_and_links_are_those_of_an_ordinary_write(out):
    (out / "a.csv").chmod(0o640)
    (out / "link.csv").symlink_to("a.csv")
    for name in ("link.csv", "fresh.csv"):
        with atomic_file(out / name) as temporary:
            temporary.write_text("new")
    assert (out / "link.csv").is_symlink() and (out / "a.csv").read_text() == "new"
    assert stat.S_IMODE((out / "a.csv").stat().st_mode) == 0o640
    assert (out / "fresh.csv").stat().st_mode == (out / "notes.txt").stat().st_mode


@given(st.text())
@example("../x")
@example("C:\\x")
@example("NUL.txt")
@example("é" * 300)
def test_a_safe_name_is_one_visible_file(text):
    name = safe_file_name(text)
    assert PureWindowsPath(name).parts == (name,) and not name.startswith((".", "-", "="))
    assert name.split(".")[0].upper() != "NUL" and len(name.encode()) < 255
    assert safe_file_name("hit 101Z+") == "hit 101Z+"
