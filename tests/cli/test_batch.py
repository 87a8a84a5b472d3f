import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

from structkf.workflow.pools import KILLED, on_dask, on_processes

BATCH = ("batch", "case.toml", "--method", "gdf", "--out", "out")


@pytest.fixture
def records(beam):
    """Hits of 20 and 40 N in files of one name, and a broken file with a formula for a name."""
    table = pd.read_csv("record.csv")
    table.iloc[:, 1:] *= 2
    Path("day2").mkdir()
    table.to_csv("day2/record.csv", index=False)
    Path("=1+1.csv").write_text("no record")
    return "record.csv", "=1+1.csv", "day2/record.csv"


@pytest.fixture(scope="module")
def scheduler():
    from distributed import LocalCluster

    keys = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=1, threads_per_worker=1, **keys) as cluster:
        yield cluster.scheduler_address


def check_table():
    table = pd.read_csv("out/summary.csv")
    assert list(table["status"]) == ["done", "failed", "done"]
    assert list(table["peak"].dropna()) == pytest.approx([20, 40], rel=0.03)
    assert table["folder"].dropna().nunique() == 2
    return table


def test_a_bad_record_loses_nothing_else_and_a_rerun_does_only_what_is_left(run, records):
    assert "1 of 3 records" in run(*BATCH, *records, "--workers", 1, status=1)
    first, _, last = (Path("out", str(name), "forces.csv") for name in check_table()["folder"])
    kept = first.stat().st_mtime_ns
    last.unlink()
    shutil.copy("record.csv", "=1+1.csv")
    run(*BATCH, *records, "--workers", 1)
    assert first.stat().st_mtime_ns == kept
    assert last.exists()
    assert set(pd.read_csv("out/summary.csv")["status"]) == {"done"}
    Path("case.toml").write_text(Path("case.toml").read_text().replace("0.01 ", "0.011 "))
    run(*BATCH, records[0])
    assert len(list(Path("out").glob("*/forces.csv"))) == 3
    assert first.stat().st_mtime_ns != kept


def test_a_dask_cluster_gives_the_same_table(run, records, scheduler):
    run(*BATCH, *records, "--scheduler", scheduler, status=1)
    check_table()


@dataclass
class Dying:
    """Kills its worker the first time for "once", and every time for "always"."""

    folder: Path

    def __call__(self, item):
        seen = (self.folder / item).exists()
        (self.folder / item).touch()
        if item == "always" or (item == "once" and not seen):
            os._exit(9)


def test_a_killed_process_costs_only_its_own_item(tmp_path):
    outcomes = dict(on_processes(Dying(tmp_path), ["a", "once", "always", "b"], 2))
    assert outcomes == {"a": None, "once": None, "always": KILLED, "b": None}


def test_a_killed_dask_worker_loses_nothing(tmp_path, scheduler):
    outcomes = dict(on_dask(Dying(tmp_path), ["a", "once", "b"], scheduler))
    assert outcomes == {"a": None, "once": None, "b": None}


def test_patterns_are_expanded_and_one_that_matches_nothing_is_refused(run, beam):
    assert "No record matches" in run(*BATCH, "*.dat", status=2)
    assert not Path("out").exists()
    run(*BATCH, "rec*.csv")
    assert list(pd.read_csv("out/summary.csv")["status"]) == ["done"]


def test_a_worker_that_dies_while_starting_does_not_hang_the_rest(tmp_path):
    """Each worker runs this unguarded script again, and multiprocessing stops it for that."""
    (tmp_path / "script.py").write_text(
        "from functools import partial\n"
        "from structkf.workflow.pools import on_processes\n"
        "print(*next(on_processes(partial(print, bytes(10**6)), [1], 1)))\n"
    )
    command = [sys.executable, tmp_path / "script.py"]
    assert KILLED in subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
