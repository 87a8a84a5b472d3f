# %% [markdown]
# # Designing a sensor layout
#
# No estimator recovers what the sensors never saw. Here a layout that looks tidy is checked before
# any data exist, replaced by a designed one, and both are then put to the test.
#
# The task is to tell apart the hits of two tools on a machine's cover, with three accelerometers.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import structkf as skf

output = Path("output")
output.mkdir(exist_ok=True)

plate = skf.Plate.rectangle(
    0.42, 0.36, thickness=3e-3, material=skf.ALUMINIUM, edges="pinned", elements=16
)
model = skf.modal_model(plate, max_frequency=1200, damping=0.01)
tools = [skf.Force("punch", at=(0.13, 0.25)), skf.Force("stamp", at=(0.13, 0.11))]
rate = 8192

# %% [markdown]
# ## Check the obvious layout
#
# Three sensors in a row along the middle of the plate:

# %%
tidy = [skf.Accelerometer(f"a{i}", at=(x, 0.18)) for i, x in enumerate([0.1, 0.21, 0.32], start=1)]
check = skf.check_layout(model, tidy, tools, sample_rate=rate)
print(check.verdict)
for finding in check.findings:
    print(f"{finding.severity}: {finding.text} {finding.remedy}")

ax = skf.viz.plot_visibility(check)
ax.figure.savefig(output / "03_modes_seen.png")

assert not check.observable
assert not check.invertible

# %% [markdown]
# The middle line is a node of every mode that is antisymmetric about it, so those modes go unseen.
# The tools are mirror images in that line, and only those modes could tell them apart.
#
# ## Design a better one
#
# `place_sensors` minimises the predicted error of the forces, under your constraints. Here nothing
# may sit within 50 mm of a tool, and the sensors need 40 mm between them.

# %%
layout = skf.place_sensors(
    model,
    3,
    loads=tools,
    keep_out=[{"center": tool.at, "radius": 0.05} for tool in tools],
    spacing=0.04,
    sample_rate=rate,
)
print(layout.check.verdict)
for count, error in zip(layout.counts, layout.errors, strict=True):
    print(f"{count} sensors: predicted error {error:.1%}")

assert layout.check.observable
assert layout.check.invertible

# %% [markdown]
# The prediction counts the sensors' noise and takes the model as exact, so expect more on a real
# structure. `layout.to_toml()` gives the entries for a case file, and
# `skf.viz.layout_map(layout).show()` draws them on the plate.

# %%
print(layout.to_toml())

# %% [markdown]
# ## Put both to the test
#
# The punch hits, and then the stamp. The records come from 40 modes.

# %%
finer = skf.Plate.rectangle(0.42, 0.36, thickness=3e-3, material=skf.ALUMINIUM, edges="pinned")
truth = skf.modal_model(finer, count=40, damping=0.01)
hits = {
    tools[0]: skf.Hammer(peak=50, time=0.015, width=0.002),
    tools[1]: skf.Hammer(peak=30, time=0.035, width=0.002),
}

figure, axes = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
errors = {}
for ax, (name, sensors) in zip(
    axes, {"Tidy": tidy, "Designed": layout.sensors}.items(), strict=True
):
    record = skf.simulate(truth, sensors, hits, sample_rate=rate, duration=0.1, snr=25)
    result = skf.estimate(model, sensors, record, tools)

    true = {tool.name: hit(record.time) for tool, hit in hits.items()}
    found = np.column_stack([result.force(tool).values for tool in true])
    errors[name] = skf.relative_error(found, np.column_stack(list(true.values())))
    print(f"{name}: error {errors[name]:.1%}", *result.warnings, sep="\n  ")
    skf.viz.plot_forces(result, names=list(true), reference=true, span=(0.005, 0.05), ax=ax)
    ax.set_title(f"{name} layout", loc="right")
figure.savefig(output / "03_forces.png")

assert errors["Tidy"] > 0.5
assert errors["Designed"] < 0.05

# %% [markdown]
# The tidy layout fits its readings perfectly well, and still credits a hit to the wrong tool. A
# good fit is no proof of a good layout, so check first.
#
# Leave out `loads` to design for locating a hit anywhere, or give `virtual` sensors to design for
# a response. `robust=True` plans for the loss of one sensor.
