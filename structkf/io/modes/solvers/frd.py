"""The modes in a CalculiX result file.

pyvista-frd-reader is not used, since it keeps only one of the modes that share a frequency, as
rigid-body modes and those of a symmetric structure do, and does not tell modes from time steps.
"""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from structkf._values import Array, IndexArray
from structkf.diagnostics import warn
from structkf.fem.imported.labels import find_labels
from structkf.io._reading import FormatError, require_within
from structkf.io.meshes.builder import MeshBuilder
from structkf.io.modes.shapes import FileModes
from structkf.io.modes.solvers.frd_blocks import CELLS, Elements, Nodes, Results, read_blocks
from structkf.io.modes.solvers.tensors import solid_tensors

_FREQUENCY = 2
_OTHER_ANALYSES = {0: "a static analysis", 1: "a transient or harmonic analysis", 4: "buckling"}
_TENSORS = {"STRESS": "stress", "TOSTRAIN": "strain"}
_NUMBERS = ("MODE", "GM", "HID")  # its number, its modal mass, and its nodal diameter


@dataclass
class _Mode:
    frequency: float
    mass: float
    blocks: dict[str, tuple[IndexArray, Array]] = field(default_factory=dict)


def frd_modes(path: Path) -> FileModes:
    """The modes of the last ``*FREQUENCY`` step, along the global axes."""
    builder, modes, others, step = MeshBuilder(), dict[int, _Mode](), set[int](), None
    with path.open("rb") as stream:
        for block in read_blocks(stream, {"DISP", *_TENSORS}):
            if isinstance(block, Nodes):
                builder.add_nodes(block.labels, block.points)
            elif isinstance(block, Elements):
                for number, rows in block.rows.items():
                    (kind, order), table = CELLS[number], np.array(rows)
                    builder.add_cells(kind, table[:, 0], table[:, 1:][:, list(order)])
            elif block.analysis != _FREQUENCY:
                others.add(block.analysis)
            else:
                if step != (step := block.parameters.get("STEP", [])[2:]) and modes:
                    warn("content-skipped", "Of several *FREQUENCY steps, the last is read.")
                    modes = {}
                _add(modes, block)
    if not modes or not all("DISP" in mode.blocks for mode in modes.values()):
        raise FormatError(_why_no_modes(set() if modes else others))
    labels, shapes = _stacked(list(modes.values()), "DISP")
    tensors = {
        quantity: _stacked(list(modes.values()), name)
        for name, quantity in _TENSORS.items()
        if all(name in mode.blocks for mode in modes.values())
    }
    return FileModes(
        labels=labels,
        shapes=shapes,
        frequencies=np.array([mode.frequency for mode in modes.values()]),
        modal_masses=np.array([mode.mass for mode in modes.values()], dtype=complex),
        damping_ratios=np.zeros(len(modes)),
        geometry=builder.build(),
        solver="CalculiX",
        tensors=partial(solid_tensors, tensors),
    )


def _add(modes: dict[int, _Mode], block: Results) -> None:
    given = {key: float(words[0]) for key, words in block.parameters.items() if key in _NUMBERS}
    if given.get("HID", -1) >= 0:
        raise FormatError("it holds the modes of one sector of a cyclic model. Solve the whole.")
    number = int(given.get("MODE", len(modes) + (block.name == "DISP")))
    mode = modes.setdefault(number, _Mode(block.value, given.get("GM", 1.0)))
    require_within(len(modes) * block.values.size, "mode shape values")
    kind = float if block.name == "DISP" else np.float32
    mode.blocks[block.name] = block.labels, block.values.astype(kind, copy=False)


def _stacked(modes: list[_Mode], name: str) -> tuple[IndexArray, Array]:
    """The nodes' numbers and the (modes, nodes, components) values, which leave ``modes``."""
    labels, first = modes[0].blocks[name]
    stacked = np.empty((len(modes), *first.shape), first.dtype)
    for values, mode in zip(stacked, modes, strict=True):
        own, block = mode.blocks.pop(name)
        if not np.array_equal(own, labels):
            if (order := find_labels(own, labels)).min() < 0:
                raise FormatError("its modes do not all list the same nodes.")
            block = block[order]
        values[:] = block
    return labels, stacked


def _why_no_modes(others: set[int]) -> str:
    if not others:
        return "it holds no mode shapes. Add *NODE FILE with U to a *FREQUENCY step."
    analysis = _OTHER_ANALYSES.get(min(others), "another kind of analysis")
    return f"it holds the results of {analysis}, and no modes. Solve a *FREQUENCY step."
