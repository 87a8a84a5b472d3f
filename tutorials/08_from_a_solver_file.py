# %% [markdown]
# # From a solver's file to a force
#
# Something knocked a steel bracket. There is a modal analysis of its drawing, and a record of four
# accelerometers. Where was it hit, and how hard?

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import structkf as skf

output = Path("output")
output.mkdir(exist_ok=True)
data = (Path(__file__).parent if "__file__" in globals() else Path.cwd()) / "data"

# %% [markdown]
# ## The model
#
# `bracket.frd` is what CalculiX wrote for the deck `bracket.inp`. A Nastran `.op2` or an Ansys
# `.rst` is read in the same way. Name the solver's units, since the file does not: wrong ones keep
# the frequencies and scale the force. The damping is a guess.

# %%
model = skf.read_modes(data / "bracket.frd", units="mm-tonne", damping=0.01)
print(
    f"{model.mode_count} modes, from {model.frequencies[0]:.0f} to {model.frequencies[-1]:.0f} Hz"
)

# %% [markdown]
# ## The sensors and the record
#
# Places are in metres and in the solver's axes, whatever its units. Three sensors sit on the shelf
# and one on the upright.
#
# The record is [simulated](data/make.py) on a bracket that differs from its drawing, as a real one
# would. It is 2.5 % thinner and softer at its root. Its sensors weigh 5 g each, sit a millimetre or
# two off, and have gains up to 4 % off. The estimator is told none of that.

# %%
sensors = [
    skf.Accelerometer("a1", at=(0.19, 0.02, 0.1015), direction="z"),
    skf.Accelerometer("a2", at=(0.12, 0.135, 0.1015), direction="z"),
    skf.Accelerometer("a3", at=(0.05, 0.04, 0.1015), direction="z"),
    skf.Accelerometer("a4", at=(-0.0015, 0.11, 0.06), direction="x"),
]
record = skf.read_record(data / "knock.csv")
print(record.names, record.units, f"{record.sample_rate:g} Hz")

# %% [markdown]
# ## The estimate
#
# With no force listed, the whole surface is searched for one that acts along the normal. The normal
# points out of the metal, so a push is negative.

# %%
result = skf.estimate(model, sensors, record)
force = result.forces[0]
print(f"Peak: {force.peak:.0f} +/- {1.96 * force.peak_std:.0f} N (95 %)")
print("Place in mm:", (1000 * np.array(force.at)).round(1))
print("Warnings:", list(result.warnings))

skf.viz.save(result, output / "08_force_map.png")

# %% [markdown]
# ## What the record taught
#
# The same fit says how the bracket differs from its drawing. `budget` says what the doubt about the
# peak is made of, and so what would narrow the margin.

# %%
print("Drawn, Hz:", model.frequencies[:5].round(1))
print("Built, Hz:", result.model.frequencies[:5].round(1))
print({source: f"{share:.0%}" for source, share in force.budget.items()})

# %% [markdown]
# ## Against the truth
#
# The knock was 80 N downwards, at x = 143 mm and y = 58 mm on the shelf. FRF inversion is given
# that place, but takes the drawing at its word, and so leaves ringing after the hit.

# %%
true = skf.Hammer(peak=-80, time=0.02, width=0.0008)(record.time)
knock = skf.Force("knock", at=(0.143, 0.058, 0.1015), direction="z")
classical = skf.estimate(model, sensors, record, [knock], method="frf-inversion")

miss = np.linalg.norm(np.subtract(force.at, knock.at))
error = skf.relative_error(force.values, true)
print(f"auto: {1000 * miss:.1f} mm off, error {error:.0%}")
print(f"FRF inversion: error {skf.relative_error(classical.forces[0].values, true):.0%}")

figure, axes = plt.subplots(2, sharex=True, sharey=True, figsize=(8, 6), layout="constrained")
for ax, shown in zip(axes, [result, classical], strict=True):
    skf.viz.plot_forces(shown, reference=true, span=(0.015, 0.045), ax=ax)
    ax.set_title(shown.method, loc="right")
figure.savefig(output / "08_force.png")

assert miss < 0.005
assert error < 0.1
assert abs(force.peak + 80) < 1.96 * force.peak_std
