# %% [markdown]
# # Drift, and what cures it
#
# A steady force bends a structure but does not accelerate it, so accelerometers cannot see one. A
# filter that has only accelerometers lets the slow part of its force wander with the noise. That is
# drift, and no tuning removes it.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import structkf as skf

output = Path("output")
output.mkdir(exist_ok=True)

section = skf.Section.rectangle(width=0.04, height=0.006)
beam = skf.Beam(1.2, section, skf.STEEL)
model = skf.modal_model(beam, count=7, damping=0.01, static_correction=True)

load = skf.Force("load", at=0.43)
accelerometers = [skf.Accelerometer("a1", at=0.43), skf.Accelerometer("a2", at=0.95)]
gauge = skf.StrainGauge("strain", at=0.55)
rate = 2000

thinner = skf.Section.rectangle(width=0.04, height=0.00594)
built = skf.Beam(1.2, thinner, skf.STEEL, supports=skf.ElasticSupport(10))
truth = skf.modal_model(built, count=40, damping=0.013)
mounted = [
    skf.Accelerometer("a1", at=0.431, noise=0.1, mass=0.005),
    skf.Accelerometer("a2", at=0.948, noise=0.1, mass=0.005),
    skf.StrainGauge("strain", at=0.551, noise=1e-6),
]

# %% [markdown]
# `static_correction` adds the static share of the modes that were left out, which a strain gauge
# feels far more than an accelerometer does.
#
# The records come from the beam as built: 1 % thinner, on pins that resist a little, with sensors
# that have mass and noise. The estimators get only the drawing, and must find the noise themselves.
#
# The layout check knows about drift before there is any record:

# %%
assert skf.check_layout(model, accelerometers, [load], sample_rate=rate).drifts
assert not skf.check_layout(model, [*accelerometers, gauge], [load], sample_rate=rate).drifts

# %% [markdown]
# ## One hit, four estimates
#
# The first is the augmented Kalman filter (AKF) on the accelerometers alone. The others are cures,
# and each brings in something that the accelerometers lack.
#
# | Cure | Brings in |
# |---|---|
# | Dummy displacements | The assumption that the beam stays near its rest position |
# | A strain gauge | A measurement of the static part |
# | `auto` | The assumption that the force is zero unless the record shows otherwise |

# %%
trials = {
    "AKF": (accelerometers, {"method": "akf"}),
    "AKF with dummy displacements": (accelerometers, {"method": "akf", "options": {"dummy": True}}),
    "AKF with a strain gauge": ([*accelerometers, gauge], {"method": "akf"}),
    "auto": (accelerometers, {}),
}


def try_all(history, picture):
    """Estimate one force in each way, draw the estimates, and return them."""
    record = skf.simulate(truth, mounted, {load: history}, sample_rate=rate, duration=2)
    figure, axes = plt.subplots(4, sharex=True, figsize=(8, 9), layout="constrained")
    results = {}
    for ax, (name, (sensors, settings)) in zip(axes, trials.items(), strict=True):
        results[name] = skf.estimate(model, sensors, record, [load], **settings)
        skf.viz.plot_forces(results[name], reference=history(record.time), ax=ax)
        ax.set_title(name, loc="right")
    figure.savefig(output / picture)
    return results


def late_error(result, history):
    """The rms error of the force after the first second, in N."""
    late = result.time > 1
    return np.sqrt(np.mean((result.forces[0].values - history(result.time))[late] ** 2))


hit = skf.Hammer(peak=20, time=0.1, width=0.01)
results = try_all(hit, "04_hit.png")
for name, result in results.items():
    print(f"{name}: {late_error(result, hit):.3f} N")

drift = late_error(results.pop("AKF"), hit)
assert all(late_error(result, hit) < drift / 3 for result in results.values())

# %% [markdown]
# The plain AKF wanders off, and its band widens to say so. All three cures hold the force near
# zero. The filters take the drawing as exact, so its wrong frequencies leave ringing; `auto` learns
# them.
#
# ## A load that stays
#
# The two assumptions were true of a hit. Now a weight of 20 N is set down slowly, over a second,
# and left there.


# %%
def weight(time):
    return 20 * np.clip(time - 0.1, 0, 1)


results = try_all(weight, "04_weight.png")
for name, result in results.items():
    codes = [found.code for found in result.diagnostics]
    print(f"{name}: {late_error(result, weight):.2f} N", *codes, sep="\n  ")

assert late_error(results["AKF with a strain gauge"], weight) < 1
assert late_error(results["AKF with dummy displacements"], weight) > 10
assert "static-force-unobservable" in [found.code for found in results["auto"].diagnostics]

# %% [markdown]
# Only the gauge finds the weight. The accelerometers hardly notice it, and no assumption brings it
# back. The bands of the other three do not hold it either: only their diagnostics tell.
#
# So for hits, use `auto`, or dummy displacements in a stream. For a load that lasts, add one strain
# or displacement sensor for each force, whatever the method.
