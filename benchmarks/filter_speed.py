"""The linear filters beside filterpy, statsmodels, dynamax and plain numpy, on one core.

dynamax is left out unless it is installed, as by the ``benchmark`` extra.

Times are the least CPU time of a few runs. Differences are the largest in the forces, over the
largest force.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter
from statsmodels.tsa.statespace import kalman_filter, kalman_smoother
from threadpoolctl import threadpool_limits

from benchmarks.cases.beam import POINTS
from benchmarks.cases.chain import graded_chain, sine
from benchmarks.cases.dense_beam import dense_beam, noisy_record
from structkf.channels import Accelerometer, Force
from structkf.estimation.named.tuning import tune
from structkf.filters.estimate import Estimate
from structkf.filters.registry import make_filter
from structkf.statespace.build import state_space
from structkf.statespace.response import response
from tests.filters import textbook

REPEATS = 3
STATES_ONLY = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
CASE = """
structure = {kind = "beam", length = 3.0, area = 1060e-6, second_moment = 171e-12, \
youngs_modulus = 210e9, density = 7850, supports = ["pinned", "pinned"]}
modes = {count = 53, damping = 0.01}
data = {file = "record.csv", sample_rate = 10000}
"""
POINT = """
[[sensors]]
name = "s{i}"
quantity = "acceleration"
at = [{x}]
[[forces]]
name = "f{i}"
at = [{x}]
"""


def race(*runners, repeats=REPEATS):
    """Each runner's result and least time. They take turns, so that they share any disturbance."""
    results, times = [None] * len(runners), np.full(len(runners), np.inf)
    for _ in range(repeats):
        for i, runner in enumerate(runners):
            start = time.process_time()
            results[i] = runner()
            times[i] = min(times[i], time.process_time() - start)
    return results, times


def in_turns(estimator, y, plain, turns):
    """The estimate and the time of the whole record, and the plain result and its mean time.

    Short turns share a disturbance better than whole runs do.
    """
    stream, parts, times = estimator.stream(), [], []
    for chunk in np.array_split(y, turns):
        (part, expected), seconds = race(partial(stream.push, chunk), plain, repeats=1)
        parts.append(part)
        times.append(seconds)
    ours, theirs = np.sum(times, axis=0)
    return Estimate.join([*parts, stream.finish()]), ours, expected, theirs / turns


def row(work, microseconds, ratio, target, ours, theirs, note=""):
    difference = np.abs(ours[: len(theirs)] - theirs).max() / np.abs(theirs).max()
    verdict = "met" if ratio >= target and difference <= 1e-8 else "NOT MET"
    print(f"{work:52}{microseconds:9.2f}{ratio:8.1f}{target:7}{difference:9.0e}  {verdict:8}{note}")


def filterpy_akf(system, y, R, Qu, Q=0.0):
    (n, m), p = system.B.shape, system.output_count
    peer = KalmanFilter(n + m, p)
    peer.F, peer.H, peer.Q, peer.P = textbook.augmented(
        system, Q * np.eye(n), Qu * np.eye(m), np.zeros((n, n))
    )
    peer.R, forces = R * np.eye(p), np.empty((len(y), m))
    for k, reading in enumerate(y):
        peer.update(reading)
        forces[k] = peer.x[n:, 0]
        peer.predict()
    return forces


def statsmodels_akf(system, y, R, Qu, *, smooth=0):
    """``smooth`` names the smoother's outputs. The filter is spared storing its covariances."""
    (n, m), p = system.B.shape, system.output_count
    F, H, _, P = textbook.augmented(system, np.zeros((n, n)), Qu * np.eye(m), np.zeros((n, n)))
    noise = {
        "selection": np.eye(n + m)[:, n:],
        "state_cov": Qu * np.eye(m),
        "obs_cov": R * np.eye(p),
    }
    peer = kalman_smoother.KalmanSmoother(p, n + m, m, design=H, transition=F, **noise)
    peer.bind(np.ascontiguousarray(y))
    peer.initialize_known(np.zeros(n + m), P)
    if smooth:
        peer.set_smoother_output(smooth)
        return peer.smooth().smoothed_state[n:].T
    spared = kalman_filter.MEMORY_CONSERVE & ~kalman_filter.MEMORY_NO_FILTERED_MEAN
    return peer.filter(conserve_memory=spared).filtered_state[n:].T


def dynamax_akf(system, R, Qu):
    """A function of the readings. It is compiled at its first call."""
    import jax

    jax.config.update("jax_enable_x64", True)
    from dynamax.linear_gaussian_ssm import inference

    (n, m), p = system.B.shape, system.output_count
    F, H, Q, P = textbook.augmented(system, np.zeros((n, n)), Qu * np.eye(m), np.zeros((n, n)))
    model = inference.make_lgssm_params(np.zeros(n + m), P, F, Q, H, R * np.eye(p))
    model = jax.tree.map(jax.numpy.asarray, model)

    @jax.jit
    def means_and_variances(y):
        found = inference.lgssm_filter(model, y)
        return found.filtered_means, found.filtered_covariances.diagonal(axis1=1, axis2=2)

    return lambda y: np.asarray(jax.block_until_ready(means_and_variances(y))[0])[:, n:]


def forces_of(method, system, y, how="run", **options):
    """A fresh estimator each time, so that nothing is reused."""
    return getattr(make_filter(method, system, **{"keep_states": False, **options}), how)(y).forces


def exact_gain(samples):
    system, clean, R = dense_beam()
    y = noisy_record(clean, R, samples)
    default = partial(
        forces_of, "akf", system, y, measurement_variance=R, force_variance=1.0, keep_states=True
    )
    lean = partial(default, keep_states=False, gain_tolerance=0)
    runners = {
        "default": default,
        "filterpy": partial(filterpy_akf, system, y, R, 1.0),
        "lean": lean,
        "statsmodels": partial(statsmodels_akf, system, y, R, 1.0),
        "noisy": partial(lean, process_variance=1e-20),
    }
    if find_spec("dynamax"):
        runners["dynamax"] = partial(dynamax_akf(system, R, 1.0), y[:1000])  # it stores each P
    forces, times = (dict(zip(runners, x, strict=True)) for x in race(*runners.values()))
    each = {name: 1e6 * seconds / len(forces[name]) for name, seconds in times.items()}
    for peer, target in (("filterpy", 30), ("statsmodels", 12), ("dynamax", 14)):
        if peer in each:
            work, ratio = f"AKF, default options / {peer}", each[peer] / each["default"]
            note = f"{peer} takes {each[peer]:.0f} us"
            row(work, each["default"], ratio, target, forces["default"], forces[peer], note)
    for name, work, expected in (
        ("lean", "without the states", forces["filterpy"]),
        ("noisy", "and with process variance", filterpy_akf(system, y[:1000], R, 1.0, 1e-20)),
    ):
        ratio = each["filterpy"] / each[name]
        row(f"  {work} / filterpy", each[name], ratio, 20, forces[name], expected)


def pushed(estimator, state, y):
    stream = estimator.stream(state=state)
    for start in range(0, len(y), estimator.chunk_size):
        stream.push(y[start : start + estimator.chunk_size])


def fixed_gain(samples):
    """A stream that has converged, and ``run``, which also converges and fills 480 bytes a sample.

    The first 3000 samples, most of them under a fixed gain, are checked.
    """
    for method, quantity, options in (
        ("akf", "acceleration", {"force_variance": 1e10}),
        ("gdf", "acceleration", {}),
        ("dkf", "acceleration", {"force_variance": 1.0}),
        ("cdkf", "acceleration", {"force_variance": 1e10}),
        ("mvu", "velocity", {}),
    ):
        system, clean, R = dense_beam(quantity)
        y, (n, m) = noisy_record(clean, R, len(clean) + samples), system.B.shape
        estimator = make_filter(
            method, system, measurement_variance=R, keep_states=False, **options
        )
        converged, M, x = estimator.stream(), np.ones((n + m, n + m)), np.ones(n + m)
        converged.push(y[: len(clean)])
        results, (whole, ours, filterpy, products) = race(
            partial(forces_of, method, system, y[:samples], measurement_variance=R, **options),
            partial(pushed, estimator, converged.state, y[len(clean) :]),
            partial(filterpy_akf, system, y[:500], R, 1.0),
            lambda M=M, x=x: [M.dot(x) for _ in range(5000)],
            repeats=2,
        )
        rate = (2 * m + m + 3) * (n + m) * samples / ours / (5000 * M.size / products)
        if options.get("force_variance", 0) > 1e6:
            # The printed recursions lose the digits here, and their limit is the GDF.
            method_in_limit, variances = textbook.gdf, ()
        else:
            method_in_limit = getattr(textbook, method)
            variances = [value * np.eye(m) for value in options.values()]
        plain = method_in_limit(system, y[:3000], R * np.eye(m), *np.zeros((2, n, n)), *variances)
        ratio = filterpy / 500 * samples / ours
        note = f"{rate:.0%} of the matrix-vector rate"
        work = f"{method.upper()}, fixed gain / filterpy's AKF"
        row(work, 1e6 * ours / samples, ratio, 400, results[0], plain.forces, note)
        work, each = "  run(), which also converges and fills memory", 1e6 * whole / samples
        row(work, each, ratio * ours / whole, 400, results[0], plain.forces)


def smoother(samples):
    system, clean, R = dense_beam()
    y = noisy_record(clean, R, samples)
    (smoothed, *expected), (ours, *theirs) = race(
        partial(forces_of, "akf", system, y, "smooth", measurement_variance=R, force_variance=1.0),
        partial(statsmodels_akf, system, y, R, 1.0, smooth=kalman_smoother.SMOOTHER_ALL),
        partial(statsmodels_akf, system, y, R, 1.0, smooth=STATES_ONLY),
    )
    works = "Smoother / statsmodels", "  asked for the states and their covariance only"
    for work, seconds, forces in zip(works, theirs, expected, strict=True):
        row(work, 1e6 * ours / samples, seconds / ours, 10, smoothed, forces)


def minor(samples):
    system, clean, R = dense_beam()
    y, values = noisy_record(clean, R, samples), np.logspace(-8, 4, 40)
    akf = make_filter("akf", system, measurement_variance=R, keep_states=False)
    ((tuned, _), _), (ours, theirs) = race(
        partial(tune, akf, y, values=values), partial(filterpy_akf, system, y, R, 1.0), repeats=2
    )
    expected = filterpy_akf(system, y[:500], R, tuned.force_variance)
    work, note = "MINOR over 40 variances / 2 filterpy runs", f"{ours / theirs:.2f} runs"
    row(work, 1e6 * ours / samples, 2 * theirs / ours, 1, tuned.run(y[:500]).forces, expected, note)


def chain(samples):
    """The plain recursion costs the same at each step, so it is timed on the first 128."""
    structure, sensors = (
        graded_chain(cubic=False),
        [Accelerometer(f"a{i}", i + 1) for i in range(100)],
    )
    system = state_space(structure, sensors, [Force("f", 1)], 256)
    y = response(system, sine(np.arange(samples) / 256))
    y += np.random.default_rng(0).standard_normal(y.shape)
    kicks = np.outer(10 / 256 / structure.masses, [0, 1]).ravel() ** 2
    for Q, label in ((0 * kicks, ""), (kicks, ", process noise on each mass")):
        for method in ("akf", "gdf", "mvu", "dkf", "cdkf"):
            options = {} if method in ("gdf", "mvu") else {"force_variance": 1e6}
            recursion = getattr(textbook, method.replace("mvu", "gdf"))
            variances = (
                np.eye(100),
                np.diag(Q),
                np.zeros((200, 200)),
                *(np.eye(1) * v for v in options.values()),
            )
            results, (ours, plain) = race(
                partial(
                    forces_of,
                    method,
                    system,
                    y,
                    measurement_variance=1.0,
                    process_variance=Q,
                    **options,
                ),
                partial(recursion, system, y[:128], *variances),
                repeats=2,
            )
            work, note = (
                f"Chain, {method.upper()}{label} / numpy",
                f"{samples / 256 / ours:.1f} times real time",
            )
            row(
                work,
                1e6 * ours / samples,
                plain / 128 * samples / ours,
                10,
                results[0],
                results[1].forces,
                note,
            )


def command(samples):
    """Wall time, from CSV to CSV with tuning, against filterpy's loop scaled from 2000 samples."""
    system, clean, R = dense_beam()
    y = noisy_record(clean, R, samples)
    with tempfile.TemporaryDirectory() as folder:
        case, out = Path(folder, "case.toml"), Path(folder, "out")
        case.write_text(CASE + "".join(POINT.format(i=i, x=x) for i, x in enumerate(POINTS)))
        header = ",".join(sensor.name for sensor in system.sensors)
        np.savetxt(case.with_name("record.csv"), y, "%.9g", ",", header=header, comments="")
        program = Path(sys.executable).with_name("structkf")
        start = time.perf_counter()
        subprocess.run(
            [program, "estimate", case, "--method", "akf", "--out", out],
            check=True,
            capture_output=True,
        )
        ours = time.perf_counter() - start
        peak = np.genfromtxt(out / "forces.csv", delimiter=",", names=True, max_rows=500)[
            "f5"
        ].max()
    start = time.perf_counter()
    filterpy_akf(system, y[:2000], R, 1.0)
    ratio = (time.perf_counter() - start) / 2000 * samples / ours
    verdict = "met" if ratio >= 5 and abs(peak / 15 - 1) < 0.08 else "NOT MET"
    work, note = "structkf estimate / filterpy's loop", f"peak {peak:.1f} of 15 N"
    print(f"{work:52}{1e6 * ours / samples:9.2f}{ratio:8.1f}{5:7}{'':11}{verdict:8}{note}")


PARTS = {
    exact_gain: 5000,
    fixed_gain: 10**6,
    smoother: 1500,
    minor: 5000,
    chain: 1280,
    command: 200_000,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[part.__name__ for part in PARTS])
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on each record's length")
    arguments = parser.parse_args()
    # JAX would otherwise spread each product over the cores, and be charged for their waiting.
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
    system, clean, R = dense_beam()
    forces_of("gdf", system, clean[:3000], "smooth", measurement_variance=R)  # compiles the kernels
    print(f"{'work / peer':52}{'us/sample':>9}{'ratio':>8}{'target':>7}{'differs':>9}")
    with threadpool_limits(1):
        for part, samples in PARTS.items():
            if not arguments.only or part.__name__ in arguments.only:
                part(round(samples * arguments.scale))


if __name__ == "__main__":
    main()
