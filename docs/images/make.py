"""Draws the pictures in this folder. Run ``python docs/images/make.py``.

A slap on the plate with a hole is simulated on a finer mesh and with twice the modes that the
estimate uses, and its field is then found from eight accelerometers. A random force on a cantilever
is estimated from two.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

import structkf as skf

HERE = Path(__file__).resolve().parent

mesh = skf.read_mesh(HERE.parents[1] / "meshes" / "plate_with_hole.msh")
edges = dict.fromkeys(("left", "right", "top", "bottom"), "pinned")
plate = skf.Plate(mesh, thickness=3e-3, material=skf.ALUMINIUM, edges=edges)
places = [(0.06, 0.07), (0.35, 0.09), (0.37, 0.29), (0.21, 0.31), (0.20, 0.07)]
places += [(0.05, 0.30), (0.39, 0.19), (0.22, 0.16)]
sensors = [skf.Accelerometer(f"a{i}", at) for i, at in enumerate(places, 1)]
slap = skf.Pressure("slap", region=(0.08, 0.13, 0.17, 0.25))
hit = {slap: skf.Hammer(peak=-12e3, time=0.02, width=6e-4)}
truth = skf.modal_model(replace(plate, refine=True), count=80, damping=0.01)
record = skf.simulate(truth, sensors, hit, sample_rate=16_384, duration=0.1, snr=30)

result = skf.estimate(skf.modal_model(plate, count=40, damping=0.01), sensors, record)
print(f"Located at {result.forces[0].at} m, with a peak of {result.forces[0].peak:.1f} N.")
skf.viz.save(result, HERE / "force-map.png", size=(1440, 900))
skf.viz.save(result, HERE / "stress.png", show="stress", size=(960, 600))

supported = replace(plate, edges={"left": "clamped", "top": "pinned", "bottom": "pinned"})
gauge, shaker = skf.StrainGauge("e1", (0.04, 0.2)), skf.Force("shaker", places[1])
plotter = skf.viz.layout_map(supported, [*sensors[:5], gauge], [shaker], off_screen=True)
plotter.screenshot(HERE / "set-up.png")

beam = skf.Beam(1.0, skf.Section.rectangle(0.04, 0.01), skf.STEEL, supports=("clamped", "free"))
model, shaker = skf.modal_model(beam, count=5, damping=0.01), skf.Force("shaker", 0.7)
sensors = [skf.Accelerometer("a1", 0.45), skf.Accelerometer("a2", 1.0)]
band_pass = signal.butter(4, [10, 200], "band", fs=2000, output="sos")
force = signal.sosfilt(band_pass, 30 * np.random.default_rng(0).standard_normal(8000))
record = skf.simulate(model, sensors, {shaker: force}, sample_rate=2000, duration=4, snr=30)
result = skf.estimate(model, sensors, record, [shaker])
ax = skf.viz.plot_spectra(result, reference=force, density=True)
ax.figure.savefig(HERE / "spectrum.png", dpi=110)
