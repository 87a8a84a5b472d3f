# %% [markdown]
# # Designing a sensor layout
#
# Hits on a machine's cover are to be located to 3 mm. How many sensors does that take, and where?
# A layout that looks tidy is checked before any data exist, replaced by a designed one, and that is
# put to the test on the cover as it was built.

# %%
from pathlib import Path

import numpy as np

import structkf as skf

output = Path("output")
output.mkdir(exist_ok=True)

drawing = skf.Plate.rectangle(0.42, 0.36, thickness=3e-3, material=skf.ALUMINIUM, edges="pinned")
model = skf.modal_model(drawing, max_frequency=1500, damping=0.01)
recording = {"sample_rate": 8192, "snr": 30}

# %% [markdown]
# ## Check the obvious layout
#
# Three sensors in a row along the middle of the plate. With no force listed, the check is for a hit
# anywhere.

# %%
tidy = [skf.Accelerometer(f"a{i}", at=(x, 0.18)) for i, x in enumerate([0.1, 0.19, 0.32], start=1)]
check = skf.check_layout(model, tidy, **recording)
print(check.verdict)
print(check.findings[0])

assert check.expected.hit["place"].margin > 0.1

# %% [markdown]
# Every hit reads exactly like its mirror image in that line. No estimator can mend that.
#
# ## Ask for the accuracy
#
# `place_sensors` finds the fewest sensors that hold 19 of 20 hits within the accuracy. It allows
# for a structure and sensors that differ from their drawing, as the estimator does. These sensors
# are 12 mm across, and a handle is in the way. The outer 40 mm lie under a frame, and take no hits.

# %%
handle = {"box": [0.17, 0.15, 0.25, 0.21]}
exposed = {"box": [0.04, 0.04, 0.38, 0.32]}
layout = skf.place_sensors(
    model, accuracy="3 mm", size=0.012, keep_out=[handle], hit_area=exposed, **recording
)
print(layout.headline)
for count, median, margin in zip(layout.counts, layout.errors, layout.margins, strict=True):
    print(f"{count} sensors: median {1000 * median:.1f} mm, 19 of 20 within {1000 * margin:.1f} mm")

skf.viz.save(layout, output / "03_expected_error.png")

# %% [markdown]
# The map shows where hits will be placed least well: towards the edges, which hardly move.
# `layout.to_toml()` gives the entries for a case file. An accuracy that is out of reach is refused,
# with what limits it:

# %%
try:
    skf.place_sensors(model, 4, accuracy="2 %", **recording)
except skf.InputError as refusal:
    print(refusal)

# %% [markdown]
# ## Put it to the test
#
# The real cover is 2 % thinner, and its edges resist turning. Its sensors weigh 6 g and were glued
# on about 1.5 mm off. The estimator gets only the drawing.

# %%
random = np.random.default_rng(0)
built = skf.Plate.rectangle(
    0.42, 0.36, thickness=2.94e-3, material=skf.ALUMINIUM, edges=skf.ElasticSupport(400)
)
truth = skf.modal_model(built, count=50, damping=0.013)
glued = [
    skf.Accelerometer(sensor.name, random.normal(sensor.at, 1.5e-3), mass=0.006)
    for sensor in layout.sensors
]

misses = []
for seed, place in enumerate([(0.09, 0.27), (0.31, 0.08), (0.29, 0.25), (0.14, 0.11)]):
    hit = {skf.Force("hit", at=place): skf.Hammer(peak=50, time=0.015, width=0.001)}
    record = skf.simulate(truth, glued, hit, duration=0.2, seed=seed, **recording)
    found = skf.estimate(model, layout.sensors, record).forces[0]
    misses.append(np.linalg.norm(np.subtract(found.location.point, place)))
    print(f"Hit at {place}: {1000 * misses[-1]:.1f} mm off, with a peak of {found.peak:.1f} N")

assert max(misses) < 0.003

# %% [markdown]
# List `loads` to design for forces at known points, or `virtual` sensors to design for a response.
# `robust=True` plans for the loss of one sensor.
