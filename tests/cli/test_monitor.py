import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import structkf as skf
from tests.estimation.monitoring import rig

CASE = 'structure = { kind = "saved", file = "model.h5" }\n' + "".join(
    f'[[sensors]]\nname = "{s.name}"\nquantity = "acceleration"\nat = {list(s.at)}\n'
    for s in rig.SENSORS
)
HITS = [(0.3, 0.37, 50.0), (0.9, 0.95, -30.0), (1.5, 0.66, 80.0), (2.1, 0.5, 20.0)]
MONITOR = ("monitor", "case.toml", "--out", "out", "--no-report")


@pytest.fixture
def lines(run):
    """Those of record.csv, beside a case with a calibrated model."""
    skf.save(rig.calibrated(), "model.h5")
    Path("case.toml").write_text(CASE)
    skf.write_record(rig.record(HITS, 2.6), "record.csv")
    return Path("record.csv").read_text().splitlines(keepends=True)


def check_events(hits=HITS, folder="out"):
    found = pd.read_csv(Path(folder, "events.csv"))
    assert list(found.columns[:3]) == ["time", "x", "peak"]
    assert found.shape[0] == len(hits)
    assert (np.abs(found[["time", "x"]] - np.array(hits)[:, :2]) < 2e-3).all(axis=None)
    assert list(found["peak"]) == pytest.approx([peak for *_, peak in hits], rel=0.03)


def pipe(monkeypatch, lines):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("".join(lines).encode())))


def test_a_file_that_was_torn_and_has_grown_gives_each_hit_and_notice_once(run, lines):
    lines[2500] = "0.62,oops\n"
    Path("growing.csv").write_text("".join(lines[:5000]) + lines[5000][:20])
    for _ in range(2):
        run(*MONITOR, "--data", "growing.csv")
        check_events(HITS[:2])
    Path("growing.csv").write_text("".join(lines))
    assert "4 in all" in run(*MONITOR[:-1], "--data", "growing.csv")
    check_events()
    codes = pd.read_csv("out/notices.csv")["code"]
    assert sorted(codes) == ["content-skipped", "file-incomplete", "time-gap"]
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "4 hits" in page
    assert "could not be drawn" not in page


def test_a_pipe_that_repeats_some_of_its_past_repeats_no_hit(run, lines, monkeypatch):
    pipe(monkeypatch, lines[:5500])
    run(*MONITOR)
    pipe(monkeypatch, [lines[0], *lines[2800:]])
    run(*MONITOR, "--data", "-")
    check_events()


@pytest.mark.skipif(sys.platform == "win32", reason="it sends SIGKILL")
def test_a_killed_monitor_loses_and_repeats_no_hit(run, lines):
    command = [sys.executable, "-m", "structkf", *MONITOR, "--data", "-"]
    environment = os.environ | {"PYTHONPATH": str(Path(skf.__file__).parents[1])}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as process:
        process.stdin.write("".join(lines[:9000]).encode())
        process.stdin.flush()
        events = Path("out/events.csv")
        while not events.exists() or events.read_text().count("\n") < 3:
            assert process.poll() is None
            time.sleep(0.01)
        assert "Another monitor" in run(*MONITOR, "--data", "record.csv", status=2)
        process.send_signal(signal.SIGKILL)
    run(*MONITOR, "--data", "record.csv")
    check_events()


def test_a_folder_or_a_case_that_does_not_suit_is_refused(run, lines):
    Path("quiet.csv").write_text("".join(lines[:1000]))
    command = *MONITOR, "--data", "quiet.csv"
    assert "0 in all" in run(*command)
    Path("case.toml").write_text(CASE + '[estimator]\nmethod = "akf"\n')
    assert '"auto"' in run(*command, status=2)
    Path("case.toml").write_text(CASE.replace("0.21", "0.22"))
    assert "another structure" in run(*command, status=2)
    Path("case.toml").write_text(CASE)
    state = json.loads(Path("out/state.json").read_text())
    for changes, words in (({"monitor": {}}, "damaged"), ({"version": 2}, "Upgrade")):
        Path("out/state.json").write_text(json.dumps(state | changes))
        assert words in run(*command, status=2)


def test_a_batch_counts_the_hits_of_each_file(run, lines):
    Path("first.csv").write_text("".join(lines[:5000]))
    Path("second.csv").write_text("".join([lines[0], *lines[5000:7500]]))
    run(
        "batch", "case.toml", "first.csv", "second.csv", "--monitor", "--out", "out", "--workers", 1
    )
    table = pd.read_csv("out/summary.csv")
    assert list(table["hits"]) == [2, 1]
    assert list(table["peak"]) == pytest.approx([50, 80], rel=0.03)
    check_events(HITS[2:3], "out/second")
