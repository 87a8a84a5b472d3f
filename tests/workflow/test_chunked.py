"""A record that is filtered in chunks gets the checks that a whole record gets."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import structkf as skf
from structkf.workflow import chunked
from structkf.workflow.examples import template

KEYS = 'method = "akf"\nmeasurement_variance = 0.01\nforce_variance = 1.0'


@pytest.fixture(scope="module")
def readings():
    beam = skf.Beam(1.2, skf.Section.rectangle(0.04, 0.006), skf.STEEL)
    sensors = [skf.Accelerometer(f"a{i}", x) for i, x in enumerate((0.17, 0.43, 0.71, 1.04), 1)]
    hit = {skf.Force("hammer", 0.43): skf.Hammer(peak=20, time=0.05, width=0.002)}
    model = skf.modal_model(beam, count=14, damping=0.01)
    return skf.simulate(model, sensors, hit, sample_rate=10_000, duration=0.2, snr=50)


@pytest.fixture
def case(readings, tmp_path, monkeypatch):
    """Makes the beam's case with one change to its text or to the third sensor's readings."""
    monkeypatch.setattr(chunked, "_READ", 300)
    monkeypatch.setattr(chunked, "_KEPT", 256)

    def make(change):
        text, values = template("beam").replace('method = "auto"', KEYS), readings.values.copy()
        if callable(change):
            values[:, 2] = change(values[:, 2], np.arange(len(values)))
        else:
            assert change[0] in text
            text = text.replace(*change)
        skf.write_record(replace(readings, values=values), tmp_path / "record.csv")
        (tmp_path / "case.toml").write_text(text)
        return skf.read_case(tmp_path / "case.toml")

    return make


@pytest.mark.parametrize(
    ("code", "change"),
    [
        ("sensor-dead", lambda y, k: 0 * y),
        ("sensor-clipped", lambda y, k: y.clip(-0.3 * y.max(), 0.3 * y.max())),
        ("sensor-spike", lambda y, k: np.where(k == 1700, 50 * y.max(), y)),
        ("sensor-offset", lambda y, k: y + 9.81),
        ("sensor-on-support", ("[0.71]", "[1.2]")),
        ("forward-check-failed", ("height = 0.006", "height = 0.012")),
        ("modes-above-nyquist", ("count = 14", "count = 24")),
    ],
)
def test_a_fault_gets_the_same_diagnostic_and_the_same_treatment(case, tmp_path, code, change):
    faulty = case(change)
    whole, excerpt = faulty.estimate(), chunked.estimate_in_chunks(faulty, tmp_path / "out")
    found = json.loads((tmp_path / "out/summary.json").read_text())["diagnostics"]
    (message,) = (d.message for d in whole.diagnostics if d.code == code)
    assert [d["message"] for d in found if d["code"] == code] == [message]
    assert excerpt.sensors == whole.sensors
    forces, (force,) = pd.read_csv(tmp_path / "out/forces.csv"), whole.forces
    np.testing.assert_allclose(forces["hammer"], force.values, atol=1e-7 * abs(force.peak))


def test_a_sensor_that_drops_out_for_the_loudest_chunk_is_not_dead(case, tmp_path):
    interrupted = case(lambda y, k: np.where((k >= 300) & (k < 900), np.nan, y))
    assert len(chunked.estimate_in_chunks(interrupted, tmp_path / "out").sensors) == 4


@pytest.mark.parametrize(
    "change",
    [
        ('name = "a4"', 'name = "a4"\nchannel = "a1"'),
        ("length = 1.2", "length = 1200"),
        ('name = "hammer"\nat = [0.43]', 'name = "hammer"\nat = [0.0]'),
    ],
)
def test_a_slip_is_refused_in_the_same_words_before_anything_is_written(case, tmp_path, change):
    with pytest.raises(skf.InputError) as whole:
        case(change).estimate()
    with pytest.raises(skf.InputError) as in_chunks:
        chunked.estimate_in_chunks(case(change), tmp_path / "out")
    assert str(in_chunks.value) == str(whole.value)
    assert not (tmp_path / "out").exists()
