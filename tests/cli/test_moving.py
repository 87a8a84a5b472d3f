import json
from pathlib import Path

import pytest

CASE = """
[structure]
kind = "beam"
length = 20
area = 3.6
second_moment = 0.34
fibre_distance = 0.6
youngs_modulus = 35e9
density = 2500
[modes]
count = 4
damping = 0.02
[data]
file = "record.csv"
sample_rate = 100
[estimator]
moving = true
[simulation]
duration = 2.5
snr = 40
[simulation.structure]
youngs_modulus = 35.7e9
[[simulation.signals]]
kind = "vehicle"
speed = 18
enters = 0.4
reverse = true
weights = [-50e3, -100e3]
spacings = [4.5]
"""
SENSOR = '[[sensors]]\nname = "w{0}"\nquantity = "displacement"\nat = [{0}]\n'


def test_a_case_simulates_a_vehicle_and_finds_it(run):
    Path("case.toml").write_text(CASE + "".join(map(SENSOR.format, (4, 8, 12, 16))))
    run("simulate", "case.toml")
    assert "2 axles" in (said := run("estimate", "case.toml", "--out", "out")) and "right" in said
    rear, front = json.loads(Path("out/summary.json").read_text())["forces"]
    assert (front["weight"], rear["weight"]) == pytest.approx((-50e3, -100e3), rel=0.05)
    assert (rear["speed"], rear["spacing"]) == pytest.approx((18, 4.5), rel=0.02)
    assert Path("out/forces.csv").read_text().startswith("time,axle2,axle2_std,axle1,axle1_std")
    assert "Behind the last" in Path("out/report.html").read_text(encoding="utf-8")
    assert "moving" in run("estimate", "case.toml", "--out", "out", "--method", "akf", status=2)
