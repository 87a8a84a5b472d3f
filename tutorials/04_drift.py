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
truth = skf.modal_model(beam, count=40, damping=0.01)

load = skf.Force("load", at=0.43)
accelerometers = [skf.Accelerometer(f"a{i}", at=x, noise=0.1) for i, x in [(1, 0.43), (2, 0.95)]]
gauge = skf.StrainGauge("strain", at=0.55, noise=1e-6)
rate = 2000

# %% [markdown]
# `static_correction` adds the static share of the modes that were left out, which a strain gauge
# feels far more than an accelerometer does. Each sensor's `noise` is its standard deviation, as
# from a data sheet. The simulation adds that much, and the filters weigh the sensors by it.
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
    record = skf.simulate(
        truth, [*accelerometers, gauge], {load: history}, sample_rate=rate, duration=2
    )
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
# The plain AKF wanders off, and its band widens to say so. All three cures hold the force at zero.
#
# ## A load that stays
#
# The two assumptions were true of a hit. Now a weight of 20 N is set down and left there.


# %%
def weight(time):
    return 10 * (1 + np.tanh((time - 0.3) / 0.05))


results = try_all(weight, "04_weight.png")
for name, result in results.items():
    print(f"{name}: {late_error(result, weight):.2f} N", *result.diagnostics, sep="\n  ")

assert late_error(results["AKF with a strain gauge"], weight) < 1
assert late_error(results["AKF with dummy displacements"], weight) > 10
assert "static-force-unobservable" in [found.code for found in results["auto"].diagnostics]

# %% [markdown]
# Only the gauge finds the weight. The two assumptions now remove a force that is really there, and
# the results warn that the static part went unseen.
#
# So for hits, use `auto`, or dummy displacements in a stream. For a load that lasts, add one strain
# or displacement sensor for each force, whatever the method.
