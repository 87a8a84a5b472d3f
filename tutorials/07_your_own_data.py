# %% [markdown]
# # Your own data
#
# Most structures are neither a beam nor a plate. There are two other ways to a model: calibrate the
# structure with an instrumented hammer, or bring the matrices from another finite-element program.
# Both are used here to find the same knock on the same part.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.io

import structkf as skf

output = Path("output")
output.mkdir(exist_ok=True)

# %% [markdown]
# ## The files that you would bring
#
# These two cells only make the files, so skip them if you have your own. The laboratory is a steel
# cantilever whose clamp gives a little, with two accelerometers of 5 g. Its logger writes
# milliseconds, g, semicolons and decimal commas.

# %%
section = skf.Section.rectangle(0.03, 0.0079)
arm = skf.Beam(0.5, section, skf.STEEL, supports=(skf.ElasticSupport(30_000), "free"))
rig = skf.modal_model(arm, count=14, damping=0.015)
mounted = [skf.Accelerometer("a1", 0.151, mass=0.005), skf.Accelerometer("a2", 0.498, mass=0.005)]


def log(name, history, seed, *, with_force):
    loads = {skf.Force("hammer", at=0.35): history}
    record = skf.simulate(rig, mounted, loads, sample_rate=8000, duration=0.25, snr=40, seed=seed)
    table = np.column_stack([1000 * record.time, record.values / [9.80665, 9.80665, 1]])
    titles = ["Time [ms]", "Acc 1 [g]", "Acc 2 [g]"] + with_force * ["Hammer [N]"]
    rows = [";".join(f"{x:.7g}" for x in row[: len(titles)]).replace(".", ",") for row in table]
    (output / name).write_text("\n".join(["Bench 2, steel arm", ";".join(titles), *rows]))


def knock(time):
    first = skf.Hammer(peak=35, time=0.03, width=0.002)
    bounce = skf.Hammer(peak=12, time=0.045, width=0.003)
    return first(time) + bounce(time)


log("07_calibration.csv", skf.Hammer(peak=80, time=0.01, width=0.001), seed=1, with_force=True)
log("07_knock.csv", knock, seed=2, with_force=False)

# %% [markdown]
# The other program has the arm as drawn, 0.1 mm thicker and rigidly clamped: ten beam elements, in
# millimetres and tonnes. It writes Matrix Market files without the clamped node 1, and a list of
# what each row is.

# %%
h, EI, mass_per_length = 50.0, 210e3 * 30 * 8**3 / 12, 7.85e-9 * 30 * 8
scale = np.outer([1, h, 1, h], [1, h, 1, h])
k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
elements = {"stiffness": EI / h**3 * scale * k, "mass": mass_per_length * h / 420 * scale * m}
for name, element in elements.items():
    matrix = sum(np.pad(element, (2 * i, 18 - 2 * i)) for i in range(10))
    scipy.io.mmwrite(output / f"07_{name}.mtx", matrix[2:, 2:])
labels = [f"{node}{axis}" for node in range(2, 12) for axis in ("Y+", "RZ")]
(output / "07_dofs.txt").write_text("\n".join(labels))

# %% [markdown]
# ## Read the record
#
# `read_record` works out the layout, the units and the time base. Always look at what it
# understood; `structkf inspect FILE` shows the same. `channel` ties a sensor to a column of another
# name, and readings are converted to SI when they are used.

# %%
record = skf.read_record(output / "07_knock.csv")
print(record.names, record.units, f"{record.sample_rate:g} Hz", record.warnings)

assert record.sample_rate == 8000

# %% [markdown]
# ## Way 1: a calibration hit
#
# Hit the point once with a hammer whose force is recorded, and more sharply than the forces that
# you want to find. This record stops after a quarter of a second, while the arm still rings.
# `identify` fits the path from the hammer to each sensor. It needs no geometry, so nothing has an
# `at`.

# %%
sensors = [skf.Accelerometer(f"a{i}", channel=f"Acc {i}") for i in (1, 2)]
calibration = skf.read_record(output / "07_calibration.csv")
measured = skf.identify({skf.Force("hammer"): calibration}, sensors)
print("Misfit to the calibration:", measured.transfers[0].errors.round(3))

by_calibration = skf.estimate(measured, sensors, record)

# %% [markdown]
# ## Way 2: matrices from another program
#
# Name the units. A matrix does not show them, and nor do the frequencies: taken for SI, these
# matrices give the same modes and a force 1000 times too small. Places are now the program's node
# numbers with a direction. The damping is a guess, and too low, which the estimate tolerates.

# %%
structure = skf.read_matrices(
    output / "07_mass.mtx",
    output / "07_stiffness.mtx",
    dofs=output / "07_dofs.txt",
    units="mm-tonne",
)
imported = skf.modal_model(structure, count=6, damping=0.01)
print("Modes in Hz:", imported.frequencies.round(1))

nodes = {1: "4Y+", 2: "11Y+"}
sensors = [skf.Accelerometer(f"a{i}", at=node, channel=f"Acc {i}") for i, node in nodes.items()]
by_matrices = skf.estimate(imported, sensors, record, [skf.Force("hammer", at="8Y+")])

# %% [markdown]
# ## Both find the knock and its bounce

# %%
results = {"From a calibration hit": by_calibration, "From imported matrices": by_matrices}
figure, axes = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
errors = {}
for ax, (name, result) in zip(axes, results.items(), strict=True):
    errors[name] = skf.relative_error(result.forces[0].values, knock(record.time))
    print(f"{name}: error {errors[name]:.1%}", *result.warnings, sep="\n  ")
    skf.viz.plot_forces(result, reference=knock(record.time), span=(0.02, 0.06), ax=ax)
    ax.set_title(name, loc="right")
figure.savefig(output / "07_knock.png")

assert max(errors.values()) < 0.03

# %% [markdown]
# A calibration captures the real joints and damping, but knows only the points that were hit.
# Matrices know every node, so they also give virtual sensors and, with a mesh, locating and maps.
#
# To do the same without Python, start from `structkf init measured` or `structkf init matrices`.
