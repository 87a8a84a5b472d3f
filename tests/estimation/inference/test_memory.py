"""A record that would not fit in memory is refused, and one that would is not."""

import sys
import tracemalloc

import numpy as np
import pytest

from benchmarks.cases.loadings import HIT, plate_trial
from structkf import _memory
from structkf.errors import EstimationError
from structkf.estimation.run import estimate
from structkf.estimation.screening import memory
from structkf.statespace.signals import Noise


@pytest.mark.skipif(sys.platform == "win32", reason="Windows refuses the allocation itself")
def test_a_second_of_record_fits_this_machine_and_a_year_does_not():
    memory.require_memory(10_000, sensors=5, states=60)
    with pytest.raises(EstimationError, match="GB of memory"):
        memory.require_memory(10_000 * 86_400 * 365, sensors=5, states=60)


def test_a_containers_limit_counts_and_a_missing_one_does_not(tmp_path, monkeypatch):
    (tmp_path / "limited").write_text("2000000\n")
    (tmp_path / "unlimited").write_text("max\n")
    sources = [(tmp_path / name, r"(\d+)", 1) for name in ("limited", "unlimited", "absent")]
    monkeypatch.setattr(_memory, "_SOURCES", sources)
    assert memory.available_memory() == 2e6


@pytest.mark.parametrize("signal", [HIT, Noise(rms=5, bandwidth=1000)], ids=["hit", "random"])
def test_a_record_is_refused_where_half_of_what_it_takes_is_free(signal, monkeypatch):
    trial = plate_trial(signal, duration=2 if signal is HIT else 0.25, finer=2)
    tracemalloc.start()
    monkeypatch.setattr(memory, "available_memory", lambda: np.inf)
    estimate(*trial.inputs)
    taken = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(memory, "available_memory", lambda: taken / 2)
    with pytest.raises(EstimationError, match=r"GB is free\. Cut the record into parts of about"):
        estimate(*trial.inputs)
