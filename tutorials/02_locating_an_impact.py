# %% [markdown]
# # Locating an impact on a plate with a hole
#
# Something hit an aluminium panel, and four accelerometers heard it. Where did it hit, and how
# hard?

# %%
from pathlib import Path

import numpy as np
from PIL import Image

import structkf as skf

output = Path("output")
output.mkdir(exist_ok=True)

# %% [markdown]
# ## From a mesh to a model
#
# Any flat mesh of triangles or quadrilaterals serves. This one comes with the repository, in
# `meshes/`. Its named groups carry the supports: the outer edges are pinned, and the edge of the
# hole, which is not listed, is free.

# %%
here = Path(__file__).resolve().parent if "__file__" in globals() else Path.cwd()
meshes = here / "meshes" if (here / "meshes").is_dir() else here.parent / "meshes"
mesh = skf.read_mesh(meshes / "plate_with_hole.msh")

edges = dict.fromkeys(["left", "right", "bottom", "top"], "pinned")
plate = skf.Plate(mesh, thickness=3e-3, material=skf.ALUMINIUM, edges=edges)
model = skf.modal_model(plate, max_frequency=1500, damping=0.01)
print(f"{model.mode_count} modes, from {model.frequencies[0]:.1f} Hz")

# %% [markdown]
# ## A record from a slightly different plate
#
# No real panel matches its drawing. The one that is hit here has 40 modes, is 1 % thicker, and is
# more heavily damped than the model says.

# %%
places = [(0.07, 0.11), (0.35, 0.06), (0.16, 0.30), (0.37, 0.28)]
sensors = [skf.Accelerometer(f"a{i}", at=place) for i, place in enumerate(places, start=1)]

real_plate = skf.Plate(mesh, thickness=3.03e-3, material=skf.ALUMINIUM, edges=edges)
truth = skf.modal_model(real_plate, count=40, damping=0.013)
stone = skf.Force("stone", at=(0.143, 0.172))
hit = skf.Hammer(peak=-60, time=0.015, width=0.0012)
record = skf.simulate(truth, sensors, {stone: hit}, sample_rate=8192, duration=0.125, snr=30)

# %% [markdown]
# ## Leave the forces out
#
# Given no force, `estimate` searches the whole plate for it, also between the nodes. On the way it
# corrects the model's frequencies and damping from the record, and says so in `choices`.

# %%
result = skf.estimate(model, sensors, record)
force = result.forces[0]
print(f"{force.peak:.1f} N at ({force.at[0]:.4f}, {force.at[1]:.4f}) m")
print(*result.choices, sep="\n")
print("Warnings:", list(result.warnings))

# %% [markdown]
# The peak is negative because the stone pushed down, against the plate's normal.
#
# ## How sure is the place?
#
# `force.location` holds the covariance of the point, a probability for each node, and any
# `alternatives`: other places that explain the record about as well. Sensors on a line of symmetry
# would leave a mirror image there.

# %%
spread = np.sqrt(np.diag(force.location.covariance))
miss = np.linalg.norm(np.subtract(force.at, stone.at))
print("Standard deviations in mm:", (1000 * spread).round(2))
print("Alternatives:", list(force.location.alternatives))
print(f"True miss: {1000 * miss:.2f} mm")

assert len(result.forces) == 1
assert miss < 0.003
assert not force.location.alternatives
assert abs(force.peak + 60) < 3

# %% [markdown]
# ## See it
#
# `skf.viz.save` needs no display. A name that ends in `.gif` or `.mp4` gives an animation, and
# `skf.viz.force_map(result).show()` a picture that you can turn.

# %%
skf.viz.save(result, output / "02_force.png")
Image.open(output / "02_force.png").copy()

# %% [markdown]
# With the force known, so is the response everywhere. This is the stress along x when it is
# largest.

# %%
skf.viz.save(result, output / "02_stress.png", show="stress", direction="x")
Image.open(output / "02_stress.png").copy()
