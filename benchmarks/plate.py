"""Plate modes against scikit-fem's Morley triangles, and the growth of assembly with size."""

import argparse
import time
import tracemalloc

import numpy as np
import skfem

from benchmarks.cases.analytic import pinned_plate
from benchmarks.plate_peer import peer_frequencies
from structkf.fem.material import ALUMINIUM
from structkf.fem.plate.plate import Plate
from structkf.modal.reduction import modal_model

SIZE, SHEET = (0.42, 0.36), {"thickness": 3e-3, "material": ALUMINIUM}


def own(modes):
    model = modal_model(Plate.rectangle(*SIZE, **SHEET), count=modes)
    return model.frequencies, model.body.dof_count


def morley(modes, cells):
    counts = (cells, round(cells * SIZE[1] / SIZE[0]))
    axes = [np.linspace(0, side, n + 1) for side, n in zip(SIZE, counts, strict=True)]
    basis = skfem.Basis(skfem.MeshTri.init_tensor(*axes), skfem.ElementTriMorley())
    return peer_frequencies(basis, basis.get_dofs().all("u"), modes, **SHEET), basis.N


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - start


def compare_modes(modes, tolerance):
    """Morley's error falls as h^2, so a coarse run tells the coarsest mesh that will do."""
    exact = pinned_plate(modes).frequencies

    def error(frequencies):
        return np.abs(frequencies / exact - 1).max()

    cells, worst = 48, error(morley(modes, 48)[0])
    while True:
        cells = int(np.ceil(1.02 * cells * np.sqrt(worst / tolerance)))
        (peer, peer_dofs), peer_time = timed(morley, modes, cells)
        if (worst := error(peer)) <= tolerance:
            break
    (frequencies, dofs), own_time = timed(own, modes)
    print(f"{modes} modes of a pinned plate to {tolerance:.2%}, from meshing to frequencies")
    print(f"  Morley   {peer_dofs:7d} DOF {peer_time:7.2f} s   worst error {worst:.3%}")
    print(f"  structkf {dofs:7d} DOF {own_time:7.2f} s   worst error {error(frequencies):.3%}")
    met = peer_time >= 5 * own_time and error(frequencies) <= tolerance
    report("speed-up", f"{peer_time / own_time:.0f} x", ">= 5 x", met)


def assemble(dofs):
    plate = Plate.rectangle(*SIZE, **SHEET, elements=int(np.ceil(np.sqrt(dofs / 5 * 7 / 6))))
    return plate.stiffness.shape[0], plate.mass


def scale_assembly(sizes):
    print("Meshing, mending and assembly of K and M")
    runs = [min((timed(assemble, n) for _ in range(2)), key=lambda run: run[1]) for n in sizes]
    dofs, times = [run[0][0] for run in runs], [run[1] for run in runs]
    for n, seconds in zip(dofs, times, strict=True):
        print(f"  {n:7d} DOF {seconds:7.2f} s {1e6 * seconds / n:6.1f} us a DOF")
    exponent = np.polyfit(np.log(dofs), np.log(times), 1)[0]
    report("exponent of time", f"{exponent:.2f}", "<= 1.15", exponent <= 1.15)
    tracemalloc.start()
    assemble(sizes[-1])
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    report("peak allocation", f"{peak:.2f} GB", "<= 4 GB", peak <= 4)


def report(name, measured, target, met):
    print(f"  {name:18s} {measured:>9s}   target {target:8s} {'met' if met else 'NOT met'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--modes", type=int, default=30)
    parser.add_argument("--tolerance", type=float, default=0.003)
    parser.add_argument("--dofs", type=int, nargs="+", default=[10_000, 30_000, 100_000, 300_000])
    options = parser.parse_args()
    compare_modes(options.modes, options.tolerance)
    scale_assembly(options.dofs)
