# %% [markdown]
# # The cubic chain
#
# Five masses hang on springs that stiffen as they stretch: each pulls with `k e + k3 e^3`. A shaker
# drives the free end hard enough for that to matter. Such a structure has no fixed modes, so the
# chain itself is the model, and the estimate follows its equations.
#
# The first run compiles the non-linear kernels, which takes about ten seconds once.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy

import structkf as skf

output = Path("output")
output.mkdir(exist_ok=True)

masses = [2.0] * 5
chain = skf.Chain(masses, stiffnesses=4000, dampings=10, cubic_stiffnesses=2e7)

# %% [markdown]
# ## The record
#
# On a chain, `at` counts from 1: masses for motion and forces, and springs for strain. Two
# accelerometers are all that is measured, and their noise is not stated.
#
# The true chain is not quite the drawn one. Its masses and springs are a few per cent off, and it
# has a little dry friction, of which the model knows nothing. Any such law can be written in sympy.

# %%
sensors = [skf.Accelerometer(f"a{i}", at=i) for i in (2, 5)]
shaker = skf.Force("shaker", at=5)
first_spring = skf.StrainGauge("spring 1", at=1)

speed = sympy.symbols("speed")
friction = skf.SpringLaw.from_expression(0.3 * sympy.tanh(speed / 0.02), rate=speed)
truth = skf.Chain(
    [2.05, 1.96, 2.0, 2.08, 1.98],
    stiffnesses=[3850, 4100, 3950, 4150, 3900],
    dampings=11,
    cubic_stiffnesses=2.15e7,
    laws=[friction],
)

sine = skf.Sine(amplitude=60, frequency=3)
record = skf.simulate(truth, sensors, {shaker: sine}, sample_rate=1000, duration=2, snr=30)
true = sine(record.time)

# %% [markdown]
# ## With and without the cubic term
#
# The call is the same as for a beam. For comparison, the same method gets the linear chain that a
# gentle modal test would have found.

# %%
linear_chain = skf.Chain(masses, stiffnesses=4000, dampings=10)
cubic = skf.estimate(chain, sensors, record, [shaker], virtual=[first_spring])
linear = skf.estimate(linear_chain, sensors, record, [shaker])

figure, axes = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
errors = {}
for ax, (name, result) in zip(axes, {"Cubic": cubic, "Linear": linear}.items(), strict=True):
    errors[name] = skf.relative_error(result.forces[0].values, true)
    print(f"{name} model: error {errors[name]:.1%}", *result.warnings, sep="\n  ")
    skf.viz.plot_forces(result, reference=true, ax=ax)
    ax.set_title(f"{name} model", loc="right")
figure.savefig(output / "05_force.png")

force = cubic.forces[0]
held = np.mean(np.abs(force.values - true) < 1.96 * force.std)
print(f"The cubic model's 95 % band holds {held:.0%} of the true samples.")

assert errors["Cubic"] < 0.15
assert held > 0.9
assert errors["Linear"] > 5 * errors["Cubic"]
assert linear.warnings

# %% [markdown]
# The linear model is far off, and its result warns of that without knowing the truth. The cubic
# model is not exact either: a single tone says little about how a chain differs from its drawing.
# Quote the force with its band.
#
# ## Read the sine, and the spring
#
# `fit_sine` gives the amplitude and frequency of a harmonic force. The virtual gauge gives the
# first spring's strain, which is its stretch in metres, since springs are 1 m long by default.

# %%
fit = skf.fit_sine(force.values, sample_rate=1000)
print(f"{fit.amplitude:.1f} N at {fit.frequency:.3f} Hz, and truly 60 N at 3 Hz")

spring = cubic.virtual[0]
gauged = skf.simulate(truth, [first_spring], {shaker: sine}, sample_rate=1000, duration=2)
stretch, margin = abs(spring.peak), 1.96 * spring.peak_std
truly = np.abs(gauged.readings([first_spring])).max()
print(f"Spring 1: {1000 * stretch:.0f} +/- {1000 * margin:.0f} mm, and truly {1000 * truly:.0f} mm")

assert np.isclose(fit.frequency, 3, rtol=0.005)
assert abs(fit.amplitude - 60) < 1.96 * force.peak_std
assert abs(stretch - truly) < 3 * spring.peak_std
