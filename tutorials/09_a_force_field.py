# %% [markdown]
# # A force field on a plate
#
# A wave slaps a steel panel, and eight accelerometers hear it. How large was the load, and over
# what part of the panel did it act?

# %%
from pathlib import Path

import numpy as np
from PIL import Image

import structkf as skf

output = Path("output")
output.mkdir(exist_ok=True)

# %% [markdown]
# ## The drawing, and the panel as built
#
# A footprint shows in the higher modes, whose waves are about as short as it is wide. So keep all
# the modes that the load can reach.
#
# The drawing has pinned edges. The panel that is hit is 2 % thicker, its edges resist rotation, and
# it has more modes and more damping. The slap is 10 kPa on 160 by 100 mm, which is 160 N.

# %%
plate = skf.Plate.rectangle(0.5, 0.4, thickness=3e-3, material=skf.STEEL, edges="pinned")
model = skf.modal_model(plate, count=40, damping=0.01)
places = [(0.07, 0.11), (0.41, 0.06), (0.16, 0.33), (0.44, 0.29)]
places += [(0.19, 0.06), (0.33, 0.19), (0.29, 0.35), (0.06, 0.24)]
sensors = [skf.Accelerometer(f"a{i}", at=place) for i, place in enumerate(places, start=1)]

built = skf.Plate.rectangle(
    0.5, 0.4, thickness=3.06e-3, material=skf.STEEL, edges=skf.ElasticSupport(500)
)
truth = skf.modal_model(built, count=70, damping=0.013)
slap = skf.Pressure("slap", region=(0.12, 0.15, 0.28, 0.25))
pulse = skf.Hammer(peak=-10e3, time=0.012, width=0.0006)
record = skf.simulate(truth, sensors, {slap: pulse}, sample_rate=12_000, duration=0.1, snr=35)

# %% [markdown]
# ## The same call as for a point
#
# Nothing tells `estimate` that the load is spread. It tries a point, a patch and a field of any
# shape, and keeps the simplest that explains the record. The history is then the total force, and
# `at` is the centre. The `width` is the footprint's standard deviation along an axis, which is
# 38.5 mm for this rectangle.

# %%
result = skf.estimate(model, sensors, record)
(force,) = result.forces
print(f"Total force: {force.peak:.0f} +/- {1.96 * force.peak_std:.0f} N (95 %)")
print(f"Centre: ({force.at[0]:.3f}, {force.at[1]:.3f}) m")
print(f"Width: {1000 * force.width:.1f} +/- {1960 * force.width_std:.1f} mm")
print("Warnings:", list(result.warnings))

assert abs(force.peak + 160) < min(1.96 * force.peak_std, 0.05 * 160)
assert np.linalg.norm(np.subtract(force.at, (0.2, 0.2))) < 0.005
assert abs(force.width - 0.0385) < 0.003

# %% [markdown]
# ## See the field
#
# The colour is the estimated pressure, and the arrow its total. The bar is as long as the smallest
# detail that the record resolves, so do not read much into ripples that are finer.

# %%
skf.viz.save(result, output / "09_field.png")
Image.open(output / "09_field.png").copy()

# %% [markdown]
# ## Use the field
#
# `force_field` gives the pressure at each node with its standard deviation. `skf.export` to a
# `.pvd` file writes both for ParaView.

# %%
pressure, std = skf.force_field(result, sample=force.peak_index)
x, y = result.model.body.coordinates.T
middle = np.hypot(x - 0.2, y - 0.2).argmin()
print(f"In the middle: {pressure[middle] / 1e3:.1f} +/- {1.96 * std[middle] / 1e3:.1f} kPa")

true = -10e3 * ((abs(x - 0.2) < 0.08) & (abs(y - 0.2) < 0.05))
correlation = np.corrcoef(pressure, true)[0, 1]
print(f"Correlation with the true field: {correlation:.0%}")

assert correlation > 0.85

# %% [markdown]
# [Footprints and force fields](../docs/how-to/force-fields.md) has the method and its limits.
