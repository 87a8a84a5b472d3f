"""Layout checks and placement: speed, predictions against Monte Carlo, search against exhaustion.

Run with ``python -m benchmarks.placement``.
"""

import argparse
import itertools
import time
from dataclasses import replace

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.cases.analytic import pinned_beam, pinned_plate
from benchmarks.cases.beam import POINTS
from benchmarks.placement_rigs import PLATE as BOLTED
from structkf.channels import Accelerometer, DisplacementSensor, Force, StrainGauge
from structkf.placement.checks.check import check_layout
from structkf.placement.checks.prediction import Scenario
from structkf.placement.checks.unknown_place import trial_force
from structkf.placement.design.candidates import gather
from structkf.placement.design.named_objectives import NamedObjectives
from structkf.placement.design.objectives import WorstLoss
from structkf.placement.design.optimisation import LayoutOptimiser
from structkf.placement.design.place import place_sensors
from structkf.placement.node_sample import NodeSample
from structkf.placement.spectra import HIT_CYCLES, settle_band
from structkf.statespace.build import state_space
from structkf.statespace.response import response

PLATE_FORCES = [Force("f", (0.13, 0.23)), Force("g", (0.3, 0.1))]


def rms(values):
    return np.sqrt(np.mean(values**2, axis=0))


def band_limited_runs(model, sensors, loads, virtual, rate, samples, **options):
    """Predicted over measured errors of the loads and the virtual sensors.

    A periodic random force is integrated in time on a grid 8 times finer, and the second period is
    smoothed with the transfer functions of that integration.
    """
    errors = check_layout(model, sensors, loads, rate, virtual=virtual, **options).errors
    random, p, m = np.random.default_rng(0), len(sensors), len(loads)
    lines = np.fft.rfftfreq(samples, 1 / rate)
    lines = lines[lines < errors.bandwidth]
    spectrum = np.fft.rfft(random.standard_normal((samples, m)), axis=0)[: len(lines)]
    force = np.fft.irfft(spectrum, 8 * samples, axis=0)
    force *= errors.force_rms / rms(force)
    system = state_space(model, [*sensors, *virtual], loads, 8 * rate)
    truth = response(system, np.tile(force, (2, 1)))[8 * samples :: 8]
    noisy = truth[:, :p] / errors.noise + random.standard_normal((samples, p))
    H = system.frequency_response(lines)
    G = H[:, :p] / errors.noise[:, None]
    adjoint = G.conj().transpose(0, 2, 1)
    prior = np.diag(2 * errors.bandwidth / rate / errors.force_rms**2)
    Y = np.fft.rfft(noisy, axis=0)[: len(lines), :, None]
    U = np.linalg.solve(adjoint @ G + prior, adjoint @ Y)
    found, fitted = (np.fft.irfft(X[..., 0], samples, axis=0) for X in (U, H[:, p:] @ U))
    measured = np.concatenate([rms(found - force[::8]), rms(fitted - truth[:, p:])])
    return np.concatenate([errors.force_std, errors.response_std]) / measured


def hit_runs(model, sensors, load, rate, runs):
    """Predicted over measured error of short hits, fitted by least squares in time."""
    errors = check_layout(model, sensors, [load], rate).errors
    random, time = np.random.default_rng(2), np.arange(40_000) / (4 * rate)
    system = state_space(model, sensors, [load], 4 * rate)
    pulses = [np.sinc(2 * errors.bandwidth * (time - time[-1] / 4) - k) for k in range(12)]
    G = np.column_stack([(response(system, u)[::4] / errors.noise).ravel() for u in pulses])
    size = errors.force_rms * np.sqrt(2 * HIT_CYCLES / 12)
    hits = size * random.standard_normal((12, runs))
    readings = G @ hits + random.standard_normal((len(G), runs))
    found = np.linalg.solve(G.T @ G + np.eye(12) / size**2, G.T @ readings)
    return errors.relative_hit_error / (rms((found - hits).ravel()) / size)


def kalman_runs(system, samples):
    """Predicted over measured force errors, for a white force and filterpy's smoother."""
    errors = check_layout(system, force_rms=1.0, bandwidth=0.5 / system.step).errors
    random, n, (p, m) = np.random.default_rng(1), system.state_count, system.D.shape
    force = random.standard_normal((samples, m))
    readings = response(system, force) / errors.noise + random.standard_normal((samples, p))
    peer = KalmanFilter(n + m, p)
    peer.F = np.block([[system.A, system.B], [np.zeros((m, n + m))]])
    peer.H = np.hstack([system.C, system.D]) / errors.noise[:, None]
    peer.Q = np.diag([1e-20] * n + [1.0] * m)
    peer.P = peer.Q.copy()
    smoothed = peer.rts_smoother(*peer.batch_filter(readings[..., None])[:2])[0][:, n:, 0]
    return errors.force_std / rms(smoothed - force)


def prediction_cases(samples):
    beam, plate = pinned_beam(8, damping=0.02), pinned_plate(12, damping=0.01)
    two, far = [Accelerometer("a", 0.7), Accelerometer("b", 1.9)], [Force("f", 1.1)]
    gauge, spot = StrainGauge("s", 1.3), [DisplacementSensor("v", 2.3)]
    three = [
        Accelerometer(f"a{i}", x) for i, x in enumerate([(0.1, 0.07), (0.3, 0.28), (0.2, 0.1)])
    ]
    noisy = [replace(sensor, noise=0.5) for sensor in three]
    strain = [StrainGauge("v", (0.25, 0.2))]
    return {
        "beam, one accelerometer": lambda: band_limited_runs(
            beam, two[:1], far, [replace(two[1], name="v")], 64, samples
        ),
        "beam, mixed sensors": lambda: band_limited_runs(
            beam, [*two, gauge], far, spot, 64, samples
        ),
        "plate, two loads": lambda: band_limited_runs(
            plate, noisy, PLATE_FORCES, strain, 4096, samples, force_rms=[3, 10]
        ),
        "plate, short hit": lambda: hit_runs(plate, three, PLATE_FORCES[0], 4096, 100),
        "beam, white force, filterpy": lambda: kalman_runs(
            state_space(beam, [*two, gauge], far, 64), samples // 8
        ),
    }


def excess_over_exhaustion(
    model, count, points, name, *, loads=(), virtual=(), spacing=0.0, robust=False
):
    """How far the search ends above the best of all layouts."""
    node_sample, types = NodeSample(model), ["acceleration", "strain"][: 1 + bool(virtual)]
    acting = loads or [trial_force(node_sample, ())]
    pool = gather(node_sample, points, types, None, (), acting)
    scenario = Scenario(*settle_band(model.frequencies.max(), None, None), None, 25.0)
    named = NamedObjectives(node_sample, pool, acting, virtual, scenario, not loads, count - robust)
    aim = WorstLoss(named.objective(name), count) if robust else named.objective(name)
    found = LayoutOptimiser(pool, spacing, np.random.default_rng(0)).best(aim, count)
    everyone = np.arange(len(pool.kind))
    best = min(
        aim.error(chosen)
        for chosen in itertools.combinations(everyone, count)
        if all(pool.free(chosen[:k], everyone[[chosen[k]]], spacing)[0] for k in range(count))
    )
    return aim.error(found) / best - 1


def search_cases(size, count):
    random = np.random.default_rng(0)
    beam, plate = pinned_beam(6), pinned_plate(8, nodes=(15, 13))
    line, area = random.uniform(0.1, 2.9, (size, 1)), random.uniform(0.02, 0.34, (size, 2))
    loads, gauge = [Force("f", 1.1), Force("g", 2.3)], [StrainGauge("v", 0.8)]
    run = excess_over_exhaustion
    return {
        "beam, force": lambda: run(beam, count, line, "force", loads=loads),
        "beam, lasting force, spaced": lambda: run(
            beam, count, line, "lasting-force", loads=loads, spacing=0.6
        ),
        "beam, virtual, two types": lambda: run(
            beam, count, line[::2], "virtual", loads=loads, virtual=gauge
        ),
        "plate, force, robust": lambda: run(
            plate, count, area, "force", loads=PLATE_FORCES, robust=True
        ),
        "plate, location": lambda: run(plate, 3, area[: 2 * size // 3], "location"),
        "plate, independence": lambda: run(plate, count, area, "independence"),
    }


def speed_cases():
    beam, plate = pinned_beam(), pinned_plate(nodes=(81, 69))  # over 5000 take a sensor
    sensors = [Accelerometer(f"a{i}", x) for i, x in enumerate(POINTS)]
    forces = [Force(f"f{i}", x) for i, x in enumerate(POINTS)]
    aims = {
        "force": {"loads": PLATE_FORCES},
        "location": {},
        "virtual": {"virtual": [StrainGauge("v", (0.2, 0.2))]},
        "independence": {"objective": "independence"},
        "force, robust": {"loads": PLATE_FORCES, "robust": True},
        "location, robust": {"robust": True},
    }
    bolted = BOLTED.model
    points = np.random.default_rng(0).uniform(0.01, (0.49, 0.39), (5000, 2))
    yield (
        "place 8 of 5000, bolted plate of 63 modes",
        30,
        lambda: place_sensors(bolted, 8, candidates=points, size=0.01, sample_rate=8192),
    )
    yield (
        "check 53 modes, 20 sensors, 20 forces",
        10,
        lambda: check_layout(beam, sensors, forces, 1e4),
    )
    for name, aim in aims.items():
        yield (
            f"place 8 of 5000, {name}",
            30,
            lambda aim=aim: place_sensors(plate, 8, sample_rate=8192, **aim),
        )


def report(name, figure, target, met):
    print(f"{name:<48}{figure:>10}   {target:<12}{'met' if met else 'NOT MET'}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "prediction", "search"])
    parser.add_argument("--candidates", type=int, default=16, help="for the exhaustive search")
    options = parser.parse_args()
    if options.only in (None, "speed"):
        for name, limit, run in speed_cases():
            start = time.process_time()
            run()
            seconds = time.process_time() - start
            report(name, f"{seconds:.2f} s", f"< {limit} s", seconds < limit)
    if options.only in (None, "prediction"):
        for name, run in prediction_cases(2**17).items():
            worst = np.abs(run() - 1).max()
            report(f"against Monte Carlo: {name}", f"{worst:.1%}", "< 15%", worst < 0.15)
    if options.only in (None, "search"):
        for name, run in search_cases(options.candidates, 4).items():
            excess = run()
            report(f"above exhaustive search: {name}", f"{excess:.2%}", "< 2%", excess < 0.02)


if __name__ == "__main__":
    main()
