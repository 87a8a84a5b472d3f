# %% [markdown]
# # The cubic chain
#
# Five masses hang on springs that stiffen as they stretch: each pulls with `k e + k3 e^3`. A shaker
# drives the free end hard enough for that to matter. Such a structure has no fixed modes, so the
# chain itself is the model, and the filters follow its equations step by step.
#
# The first run compiles the non-linear kernels, which takes up to half a minute once.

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
# On a chain, `at` counts from 1: masses for motion and forces, and springs for strain. There is an
# accelerometer on every mass, and a displacement sensor against drift. Their `noise` is a
# standard deviation, which the simulation adds and the filter allows for.
#
# The true chain also has a little dry friction, of which the model knows nothing. Any such law can
# be written in sympy. The simulation integrates it adaptively between the samples.

# %%
sensors = [skf.Accelerometer(f"a{i}", at=i, noise=0.4) for i in range(1, 6)]
sensors.append(skf.DisplacementSensor("x5", at=5, noise=5e-4))
shaker = skf.Force("shaker", at=5)
first_spring = skf.StrainGauge("spring 1", at=1)

speed = sympy.symbols("speed")
friction = skf.SpringLaw.from_expression(0.3 * sympy.tanh(speed / 0.02), rate=speed)
truth = skf.Chain(masses, stiffnesses=4000, dampings=10, cubic_stiffnesses=2e7, laws=[friction])

sine = skf.Sine(amplitude=60, frequency=3)
record = skf.simulate(truth, sensors, {shaker: sine}, sample_rate=1000, duration=2)
true = sine(record.time)

# %% [markdown]
# ## With and without the cubic term
#
# The call is the same as for a beam. On a non-linear chain the default method is the extended AKF.
# For comparison, the same filter gets the linear chain that a gentle modal test would have found.

# %%
linear_chain = skf.Chain(masses, stiffnesses=4000, dampings=10)
cubic = skf.estimate(chain, sensors, record, [shaker], virtual=[first_spring])
linear = skf.estimate(linear_chain, sensors, record, [shaker], method="akf")

figure, axes = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
errors = {}
for ax, (name, result) in zip(axes, {"Cubic": cubic, "Linear": linear}.items(), strict=True):
    errors[name] = skf.relative_error(result.forces[0].values, true)
    print(f"{name} model: error {errors[name]:.1%}", *result.warnings, sep="\n  ")
    skf.viz.plot_forces(result, reference=true, ax=ax)
    ax.set_title(f"{name} model", loc="right")
figure.savefig(output / "05_force.png")

assert errors["Cubic"] < 0.06
assert errors["Linear"] > 5 * errors["Cubic"]
assert linear.warnings

# %% [markdown]
# The linear model is far off, and its result warns of that without knowing the truth.
#
# ## Read the sine, and the spring
#
# `fit_sine` gives the amplitude and frequency of a harmonic force. The virtual gauge gives the
# first spring's strain, which is its stretch in metres, since springs are 1 m long by default.

# %%
fit = skf.fit_sine(cubic.forces[0].values, sample_rate=1000)
print(f"{fit.amplitude:.1f} N at {fit.frequency:.3f} Hz")

stretch = abs(cubic.virtual[0].peak)
stiffening = 2e7 * stretch**2 / 4000
print(f"Spring 1 stretches {1000 * stretch:.1f} mm. The cubic term then adds {stiffening:.0%}.")

gauged = skf.simulate(truth, [first_spring], {shaker: sine}, sample_rate=1000, duration=2)
assert np.isclose(stretch, np.abs(gauged.readings([first_spring])).max(), rtol=0.03)
assert np.isclose(fit.amplitude, 60, rtol=0.02)
assert np.isclose(fit.frequency, 3, rtol=0.005)
