"""Time, memory and latency of the linear filters on long records of the 20-sensor beam."""

import argparse
import resource
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases.dense_beam import dense_beam, noisy_chunks, noisy_record
from structkf.filters.registry import make_filter

CHUNK_VALUES = 20 * 2**14


def beam_filter(method="gdf", **options):
    system, clean, R = dense_beam()
    return (
        make_filter(method, system, measurement_variance=R, keep_states=False, **options),
        clean,
        R,
    )


def show(work, figure, target="", met=None):
    print(
        f"{work:58}{figure:>10}   {target:14}{'' if met is None else 'met' if met else 'NOT MET'}"
    )


def growth(lengths):
    """Only the time inside the stream counts, not that of making the record."""
    costs = []
    for samples in lengths:
        gdf, clean, R = beam_filter()
        stream, seconds = gdf.stream(), 0.0
        for chunk in noisy_chunks(clean, R, samples):
            start = time.process_time()
            stream.push(chunk)
            seconds += time.process_time() - start
        costs.append(1e6 * seconds / samples)
        show(f"GDF, {samples:,} samples, microseconds a sample", f"{costs[-1]:.2f}")
    rise = max(costs) / costs[0]
    show("Dearest sample over that of the shortest record", f"{rise:.2f}", "under 1.2", rise < 1.2)


def filter_file(source, target):
    """Returns the peak memory of the process in MB."""
    stream = beam_filter()[0].stream()
    with source.open("rb") as readings, target.open("wb") as forces:
        while (chunk := np.fromfile(readings, count=CHUNK_VALUES)).size:
            stream.push(chunk.reshape(-1, 20)).forces.tofile(forces)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def file_memory(samples):
    _, clean, R = dense_beam()
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "readings"), Path(folder, "forces")
        with source.open("wb") as file:
            for chunk in noisy_chunks(clean, R, samples):
                chunk.tofile(file)
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            peak = fresh.submit(filter_file, source, target).result()
        met = peak < 1000 and target.stat().st_size == source.stat().st_size
    show(f"File of {samples:,} samples to file, peak MB", f"{peak:.0f}", "under 1000", met)


def smoother_memory(samples):
    akf, clean, R = beam_filter("akf", force_variance=1.0)
    y, peaks = noisy_record(clean, R, samples), []
    akf.smooth(y[:100])
    for length in (samples // 2, samples):
        tracemalloc.start()
        akf.smooth(y[:length])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    each, covariance = (peaks[1] - peaks[0]) / (samples - samples // 2), 8 * 126**2
    show(
        "Smoother, bytes for each further sample",
        f"{each:.0f}",
        f"under {covariance}",
        each < covariance,
    )


def latency(samples):
    """In CPU time, which leaves out the waits that other programs cause."""
    for title, method, options, lag in (
        ("AKF, changing gain", "akf", {"force_variance": 1.0}, 0),
        ("GDF, fixed gain", "gdf", {}, 0),
        ("GDF, fixed gain, lag 10", "gdf", {}, 10),
    ):
        estimator, clean, R = beam_filter(method, **options)
        y, stream, times = noisy_record(clean, R, 10_000 + samples), estimator.stream(lag=lag), []
        stream.push(y[:10_000])
        for reading in y[10_000:]:
            start = time.thread_time()
            stream.push(reading)
            times.append(1e6 * (time.thread_time() - start))
        figures = "{:.0f} / {:.0f}".format(*np.percentile(times, [50, 99]))
        show(f"{title}: one sample, median / 99th, us", figures)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--longest", type=int, default=10**7, help="samples in the longest record")
    longest = parser.parse_args().longest
    gdf, clean, _ = beam_filter()
    gdf.run(clean)  # compiles the kernels
    with threadpool_limits(1):
        growth([longest // 100, longest // 10, longest])
        file_memory(longest)
        smoother_memory(min(longest, 20_000))
        latency(5000)


if __name__ == "__main__":
    main()
