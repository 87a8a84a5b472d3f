"""Draws the pictures in this folder. Run ``python docs/images/make.py``.

A hammer hit on the plate with a hole is simulated on a finer mesh and with twice the modes that the
estimate uses, and is then located from five accelerometers.
"""

from dataclasses import replace
from pathlib import Path

import structkf as skf

HERE = Path(__file__).resolve().parent

mesh = skf.read_mesh(HERE.parents[1] / "meshes" / "plate_with_hole.msh")
edges = dict.fromkeys(("left", "right", "top", "bottom"), "pinned")
plate = skf.Plate(mesh, thickness=3e-3, material=skf.ALUMINIUM, edges=edges)
places = [(0.06, 0.07), (0.35, 0.09), (0.37, 0.29), (0.21, 0.31), (0.20, 0.07)]
sensors = [skf.Accelerometer(f"a{i}", at) for i, at in enumerate(places, 1)]
hit = {
    skf.Force("hammer", (0.135, 0.185), direction="z"): skf.Hammer(peak=-120, time=0.02, width=2e-3)
}
truth = skf.modal_model(replace(plate, refine=True), count=60, damping=0.01)
record = skf.simulate(truth, sensors, hit, sample_rate=8192, duration=0.25, snr=25)

result = skf.estimate(skf.modal_model(plate, count=30, damping=0.01), sensors, record)
print(f"Located at {result.forces[0].at} m, with a peak of {result.forces[0].peak:.1f} N.")
skf.viz.save(result, HERE / "force-map.png", size=(1440, 900))
skf.viz.save(result, HERE / "stress.png", show="stress", size=(960, 600))
