# %% [markdown]
# # Calibrate, then monitor
#
# A steel arm is knocked now and then, and four accelerometers listen all day. Where was each knock,
# and how hard? Three taps teach the model first, and then it watches the stream.

# %%
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import structkf as skf

output = Path("output")
output.mkdir(exist_ok=True)

# %% [markdown]
# ## The drawing, and the arm as built
#
# The arm that is hit is 2 % thicker than drawn, and has more modes and more damping.

# %%
drawn = skf.Beam(1.2, skf.Section.rectangle(0.04, 0.006), skf.STEEL, supports=("clamped", "free"))
sensors = [skf.Accelerometer(f"a{i}", at=x) for i, x in enumerate([0.21, 0.52, 0.83, 1.15])]
built = replace(drawn, section=skf.Section.rectangle(0.04, 0.00612))
truth = skf.modal_model(built, count=24, damping=0.02)


def recorded(knocks, duration):
    loads = {
        skf.Force(f"knock at {time} s", x): skf.Hammer(peak=peak, time=time, width=0.003)
        for time, x, peak in knocks
    }
    return skf.simulate(truth, sensors, loads, sample_rate=4000, duration=duration, snr=40)


# %% [markdown]
# ## Calibrate
#
# Neither the places nor the forces of the taps need be known.

# %%
taps = [recorded([(0.02, x, 50)], duration=0.25) for x in (0.4, 0.7, 0.95)]
model = skf.calibrate(skf.modal_model(drawn, count=12, damping=0.015), sensors, taps)
print(f"The fifth mode is at {model.frequencies[4]:.1f} Hz, and truly {truth.frequencies[4]:.1f}")

# %% [markdown]
# ## Monitor
#
# The third knock comes while the arm still rings from the second. The monitor keeps only the last
# fraction of a second, so the stream may be of any length.

# %%
knocks = [(0.5, 0.37, 60), (1.6, 0.95, 80), (1.75, 0.6, 25), (3.1, 1.05, 40)]
skf.write_record(record := recorded(knocks, duration=4), output / "stream.csv")

monitor, hits = skf.Monitor(model, sensors), []
for chunk in skf.read_chunks(output / "stream.csv", samples=400):
    for hit in monitor.push(chunk):
        print(
            f"{hit.time:.3f} s: {hit.peak:.1f} +/- {1.96 * hit.peak_std:.1f} N at {hit.at[0]:.3f} m"
        )
        hits.append(hit)
hits += monitor.finish()

found = [(hit.time, hit.at[0], hit.peak) for hit in hits]
assert np.allclose(found, knocks, rtol=[0, 0, 0.04], atol=0.003)

# %%
figure, ax = plt.subplots(figsize=(7.5, 3), layout="constrained")
ax.plot(record.time, record.readings(sensors[:1]), linewidth=0.5)
for hit, height in zip(hits, (0.9, 0.9, 0.75, 0.9), strict=True):
    text = f" {hit.peak:.0f} N at {hit.at[0]:.2f} m"
    ax.text(hit.time + 0.02, height, text, transform=ax.get_xaxis_transform())
ax.set(xlabel="Time (s)", ylabel="Sensor a0 (m/s²)")
figure.savefig(output / "10_stream.png")

# %% [markdown]
# `structkf calibrate` and `structkf monitor` do the same from a case file, and the second resumes
# after a power cut. [Monitoring](../docs/how-to/monitoring.md) has its files and its limits.
