# %% [markdown]
# # Virtual strain sensing on a frame, streamed
#
# Fatigue depends on strain, often at a place where no gauge can be fitted or would last. Here the
# strain of a twelve-storey shear frame's ground storey is estimated live, from sensors higher up,
# while an unknown load buffets the roof.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import structkf as skf

output = Path("output")
output.mkdir(exist_ok=True)

# %% [markdown]
# ## The frame
#
# A shear frame is a `Chain`: floors are masses, and storeys are springs. A storey's strain is its
# drift over its height. The filter's model keeps five of the twelve modes, with the static share
# of the rest.

# %%
frame = skf.Chain([2e5] * 12, stiffnesses=np.linspace(5e8, 3e8, 12), lengths=3.2)
model = skf.modal_model(frame, count=5, damping=0.02, static_correction=True)
print("Modes in Hz:", model.frequencies.round(2))

sensors = [skf.Accelerometer(f"floor {i}", at=i) for i in (4, 8, 12)]
sensors.append(skf.StrainGauge("storey 7", at=7))
wanted = skf.StrainGauge("storey 1", at=1)
wind = skf.Force("wind", at=12)
rate = 100

# %% [markdown]
# The one real gauge is there for the slow part of the load, which accelerometers cannot see.
#
# The logger's file is simulated on the frame as built, whose storeys are each some 3 % off, with
# all twelve modes: one minute of gusts, on a mean load that builds up.

# %%
as_built = frame.stiffnesses * np.random.default_rng(0).normal(1, 0.03, 12)
truth = skf.modal_model(skf.Chain([2e5] * 12, as_built, lengths=3.2), damping=0.025)
gusts = skf.Noise(rms=2e4, bandwidth=4)


def load(time):
    return (5e4 + gusts(time)) * np.tanh(time / 3)


record = skf.simulate(truth, sensors, {wind: load}, sample_rate=rate, duration=60, snr=30)
skf.write_record(record, output / "06_logger.csv")

# %% [markdown]
# ## Set the filter up once
#
# A stream cannot look ahead to choose its variances, so `tuned` takes them from a typical stretch
# of data: here an earlier record, in other gusts.
#
# The filter gives states and forces. Any other sensor reads `C x + D u` of those, and
# `state_space` gives its `C` and `D`.

# %%
other_gusts = {wind: skf.Noise(rms=2e4, bandwidth=4, seed=1)}
earlier = skf.simulate(truth, sensors, other_gusts, sample_rate=rate, duration=15, snr=30, seed=1)
akf = skf.build_filter("akf", model, sensors, [wind], sample_rate=rate)
akf = akf.tuned(earlier.readings(sensors))

probe = skf.state_space(model, [wanted], [wind], sample_rate=rate)


def strain_of(estimate):
    return (estimate.states @ probe.C.T + estimate.forces @ probe.D.T)[:, 0]


# %% [markdown]
# ## Stream
#
# `push` takes one sample or a chunk of any size. With `lag=10`, each sample is held back for 0.1 s
# and improved by what follows it. `read_chunks` stands in for the live feed, a second at a time.
#
# Halfway through, the monitor is restarted. A stream's `state` is plain arrays, so it can be saved,
# and a new stream goes on from it exactly.

# %%
stream = akf.stream(lag=10)
pieces = []
for second, chunk in enumerate(skf.read_chunks(output / "06_logger.csv", samples=rate)):
    if second == 30:
        np.savez(output / "06_state.npz", **stream.state)
        with np.load(output / "06_state.npz") as saved:
            stream = akf.stream(lag=10, state=saved)
    pieces.append(strain_of(stream.push(chunk.readings(sensors))))
pieces.append(strain_of(stream.finish()))
strain = np.concatenate(pieces)

# %% [markdown]
# ## Against a gauge that was never there

# %%
gauged = skf.simulate(truth, [wanted], {wind: load}, sample_rate=rate, duration=60)
true = gauged.readings([wanted])[:, 0]
error = skf.relative_error(strain, true)
print(f"Error of the virtual strain: {error:.1%}")

figure, axes = plt.subplots(2, figsize=(8, 6), layout="constrained")
for ax, shown in zip(axes, [slice(None), slice(27 * rate, 33 * rate)], strict=True):
    time = record.time[shown]
    ax.plot(time, 1e6 * true[shown], color="0.7", linewidth=2.5, label="true")
    ax.plot(time, 1e6 * strain[shown], linewidth=0.8, label="streamed")
    ax.set(xlabel="Time (s)", ylabel="Strain of storey 1 (µm/m)")
axes[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
axes[1].set_title("Around the restart at 30 s")
figure.savefig(output / "06_strain.png")

assert len(strain) == record.samples
assert error < 0.03

# %% [markdown]
# For a finished record none of this is needed: `skf.estimate(..., virtual=[wanted])` gives the
# history with its standard deviation.
