"""Reading a large CSV file, against pandas.read_csv, and the memory of reading it in chunks."""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from structkf.io.records.read import read_chunks, read_record

RATE = 25600
BLOCK = 10_000


def write_csv(path: Path, rows: int, channels: int) -> None:
    """Six-digit readings, which repeat after each block so that writing stays quick."""
    values = np.random.default_rng(0).normal(size=(BLOCK, channels))
    readings = [",".join(f"{value:.6g}" for value in row) for row in values]
    with path.open("w") as file:
        print("time", *(f"a{i}" for i in range(channels)), sep=",", file=file)
        file.writelines(f"{i / RATE:.7f},{readings[i % BLOCK]}\n" for i in range(rows))


def compare_with_pandas(path: Path, repeats: int) -> dict[str, np.ndarray]:
    """The least processor time, over all threads, and the least elapsed time of each reader."""
    import pandas as pd

    best, results = {}, {}
    for _ in range(repeats):
        for name, read in (("structkf", read_record), ("pandas", pd.read_csv)):
            results[name] = None
            began = np.array([time.process_time(), time.perf_counter()])
            results[name] = read(path)
            taken = [time.process_time(), time.perf_counter()] - began
            best[name] = np.minimum(best.get(name, np.inf), taken)
    expected = results["pandas"].to_numpy()[:, 1:]
    if results["structkf"].sample_rate != RATE or not np.allclose(
        results["structkf"].values, expected, rtol=1e-14, atol=0
    ):
        raise SystemExit("The two readers disagree.")
    return best


def peak_of_chunks(path: Path, rows: int) -> float:
    """The most memory, in MB, that this process holds while it reads the file in chunks."""
    if sum(chunk.samples for chunk in read_chunks(path)) != rows:
        raise SystemExit("The chunks lack samples.")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**6)
    parser.add_argument("--chunked-rows", type=int, default=10**7, help="0 leaves this part out")
    parser.add_argument("--channels", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args()
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "record.csv"
        if rows := arguments.chunked_rows:
            write_csv(path, rows, arguments.channels)
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                peak = fresh.submit(peak_of_chunks, path, rows).result()
            figures.append((f"peak memory for {rows:,} rows in chunks, MB", peak, 1000))
        write_csv(path, arguments.rows, arguments.channels)
        best = compare_with_pandas(path, arguments.repeats)
    for clock, own, peer in zip(("processor", "elapsed"), *best.values(), strict=True):
        figures.append((f"{clock} time, {own:.2f} s over pandas' {peer:.2f} s", own / peer, 1))
    print(f"{arguments.rows:,} rows by {arguments.channels} channels")
    print(f"{'figure':50}{'measured':>10}{'target':>10}")
    for title, measured, target in figures:
        verdict = "met" if measured <= target else "NOT MET"
        print(f"{title:50}{measured:10.2f}{f'<= {target}':>10}  {verdict}")


if __name__ == "__main__":
    main()
