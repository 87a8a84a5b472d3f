"""``structkf estimate`` on laboratory files as they were recorded, with only their set-up."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

pytestmark = pytest.mark.shared_data

BOLTED_BEAM = """
sensors = [
    { name = "acc1", unit = "m/s^2", quantity = "acceleration", at = [0.0254], direction = "-z" },
    { name = "acc2", unit = "m/s^2", quantity = "acceleration", at = [0.5549] },
    { name = "acc3", unit = "m/s^2", quantity = "acceleration", at = [0.6438] },
]
[structure]
kind = "beam"
length = 0.72
width = 0.0254
height = 0.0127
youngs_modulus = 193e9
density = 8000
supports = ["free", "free"]
joints = [{ start = 0.30, end = 0.42 }]
"""
FREE_PLATE = """
[structure]
kind = "plate"
size = [0.15, 0.15]
thickness = 0.00079
youngs_modulus = 70e9
poisson_ratio = 0.3
density = 2700
edges = "free"
[modes]
max_frequency = 2800
damping = 0.005
[[sensors]]
name = "v"
channel = 0
quantity = "velocity"
at = [0.09, 0.09]
sensitivity = 568.8
delay = 0.000268
"""


def estimated(run, case, file):
    Path("case.toml").write_text(f"{case}\n[data]\nfile = {json.dumps(str(file))}\n")
    run("estimate", "case.toml", "--out", "out")
    (force,) = json.loads(Path("out/summary.json").read_text())["forces"]
    return force


def test_the_bolted_beams_hit_has_its_stated_peak_and_place(run, shared_data):
    force = estimated(run, BOLTED_BEAM, shared_data / "measured/bolted-beam/HammerImpact.mat")
    assert force["at"][0] == pytest.approx(0.6438, abs=0.005)
    assert abs(force["peak"] - 300) < min(30, 1.96 * force["peak_std"])


def test_the_free_plates_hit_is_placed_from_one_vibrometer(run, shared_data):
    file = shared_data / "measured/free-plate/place08_hit1.wav"
    force = estimated(run, FREE_PLATE, file)
    images = np.array([(0.12, 0.09), (0.09, 0.12)])
    assert np.linalg.norm(images - force["at"], axis=1).min() < 0.01
    hammer = wavfile.read(file)[1][:, 1]
    assert np.sign(force["peak"]) == np.sign(hammer[np.abs(hammer).argmax()])
