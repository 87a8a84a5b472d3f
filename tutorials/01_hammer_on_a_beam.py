# %% [markdown]
# # A hammer hit on a beam
#
# A hammer hits a steel bar at a known point. Three accelerometers record the ringing, and none of
# them sits under the hammer. What was the force?
#
# Every estimate takes the same three things: a **model**, **sensors** and a **record**. All values
# are SI.

# %%
from pathlib import Path

import numpy as np

import structkf as skf

output = Path("output")
output.mkdir(exist_ok=True)

# %% [markdown]
# ## The model
#
# The bar is 1.2 m long and pinned at both ends. Estimators work with its modes. Keep those up to
# the highest frequency in the force: a hit 2 ms wide has little left above 1 kHz.

# %%
section = skf.Section.rectangle(width=0.04, height=0.006)
beam = skf.Beam(1.2, section, skf.STEEL, supports=("pinned", "pinned"))
model = skf.modal_model(beam, max_frequency=1500, damping=0.01)
print("Modes in Hz:", model.frequencies.round(1))

# %% [markdown]
# ## The sensors and the record
#
# A sensor's name is that of its channel in the record. Sensors and forces may sit anywhere, not
# only at nodes.
#
# Your own record would come from `skf.read_record("hit.csv")`. Here it is simulated. A record made
# by the estimator's own model would flatter it, so this one comes from the bar as built: 1.5 %
# thinner, on pins that resist a little, with 40 modes and with noise 30 dB below the signal.

# %%
sensors = [skf.Accelerometer(f"a{i}", at=x) for i, x in enumerate([0.17, 0.71, 0.98], start=1)]
hammer = skf.Force("hammer", at=0.43)

thinner = skf.Section.rectangle(width=0.04, height=0.00591)
built = skf.Beam(1.2, thinner, skf.STEEL, supports=skf.ElasticSupport(50))
truth = skf.modal_model(built, count=40, damping=0.013)
hit = skf.Hammer(peak=20, time=0.02, width=0.002)
record = skf.simulate(truth, sensors, {hammer: hit}, sample_rate=10_000, duration=0.2, snr=30)

# %% [markdown]
# ## The estimate
#
# There is nothing to tune. The estimator reads the sensors' channels only, and learns from them
# the noise, the force, and how the bar differs from its drawing.

# %%
result = skf.estimate(model, sensors, record, [hammer])
force = result.forces[0]
margin = 1.96 * force.peak_std
print(f"Peak: {force.peak:.2f} +/- {margin:.2f} N (95 %) at {1000 * force.peak_time:.1f} ms")

# %% [markdown]
# ## Can it be trusted?
#
# With real data there is no true force to compare with, so read what the result says of itself.
# `warnings` holds whatever is doubtful, and `choices` what was decided for you. A sensor's `misfit`
# is the share of its reading that is left unexplained. Noise at 30 dB accounts for 3 %, so much
# more than that would point to a wrong model.

# %%
print("Warnings:", list(result.warnings))
print(*result.choices, sep="\n")
for fit in result.fits:
    print(f"{fit.name}: misfit {fit.misfit:.1%}")

ax = skf.viz.plot_fit(result, "a2", span=(0.01, 0.06))
ax.figure.savefig(output / "01_fit.png")

# %% [markdown]
# Here the true force is known, so the estimate can be scored.

# %%
true = hit(record.time)
ax = skf.viz.plot_forces(result, reference=true, span=(0.012, 0.032))
ax.figure.savefig(output / "01_force.png")

error = skf.relative_error(force.values, true)
print(f"Error of the whole history: {error:.1%}")

assert abs(force.peak - 20) < 0.4
assert np.isclose(force.peak_time, 0.02, atol=1.5e-4)
assert error < 0.03
assert not result.warnings

# %% [markdown]
# ## Keep it
#
# `skf.export` writes CSV, MAT, UFF or a ParaView series. `structkf view output/01_result.h5` opens
# the saved result in a window with a time slider.

# %%
skf.export(result, output / "01_force.csv")
skf.save(result, output / "01_result.h5")
