"""The motion of the DOFs that a deck's constraints took out of the matrices."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, eye_array

from structkf._values import Array, IndexArray, Mask
from structkf.fem.imported.cells import corner_cells
from structkf.fem.imported.labels import find_labels, node_labels
from structkf.fem.mesh import Mesh
from structkf.io.decks.constraints import Constraints, Equation

_MOST_DOUBLINGS = 12  # so chains of 4,096 constraints, beyond which they are taken for a loop
_NEGLIGIBLE = 1e-9  # of an equation's largest coefficient


@dataclass(frozen=True, eq=False)
class Recovered:
    """A key is ``6 node + component``, both counted from 0. Those in ``keys`` move by ``rows`` of
    the matrices' DOFs, and ``unknown`` has the cause of each that could not be worked out. The
    DOFs marked ``internal`` no longer stand for the node that they name."""

    keys: IndexArray
    rows: csr_array
    unknown: dict[int, str]
    internal: Mask


def recover(
    table: IndexArray, fixed: IndexArray, constraints: Constraints, *, calculix: bool
) -> Recovered:
    """Solve each node's equations for its DOFs that ``table`` lacks, and substitute in chains.
    The DOFs in ``fixed`` are held, beside those that the deck holds.

    CalculiX has no rotational DOFs, and its matrices lie along the global axes. It names all the
    nodes across a shell or beam alike, so there a DOF is lacking if it has fewer rows than another.
    """
    labels = node_labels(constraints.geometry.mesh)
    nodes = find_labels(labels, table[:, 0])
    named = np.flatnonzero((nodes >= 0) & (table[:, 1] != 0))
    keys = 6 * nodes[named] + np.abs(table[named, 1]) - 1
    copies = np.bincount(keys, minlength=constraints.held.size).reshape(-1, 6)
    short = copies < np.maximum(copies.max(axis=1, keepdims=True), 1)
    held, equations = constraints.held.copy(), list(constraints.equations)
    turned = np.zeros(len(held), dtype=bool)
    if calculix:
        turned = (constraints.axes != np.eye(3)).any(axis=(1, 2))
        equations = [e for e in equations if e.component < 3]
        equations += _inclined_supports(constraints, turned, held)
        short |= held & (copies < _usual_copies(constraints.geometry.mesh, copies)[:, None])
    fixed = fixed[np.isin(fixed[:, 0], labels) & (fixed[:, 1] != 0)]
    held[find_labels(labels, fixed[:, 0]), np.abs(fixed[:, 1]) - 1] = True
    lacking = short & ~held

    unknown = {
        6 * node + k: cause
        for cause, members in constraints.opaque.items()
        for node in members
        for k in np.flatnonzero(lacking[node]).tolist()
    }
    R, causes, unsolved = _solved(equations, lacking, turned, None if calculix else constraints)
    unknown = {key: cause for key, cause in unknown.items() if key not in causes} | unsolved
    dependent = np.zeros(copies.size, dtype=bool)
    dependent[[*causes, *unknown]] = True

    # Where only a rotation is held, the remaining nodes across a shell still give its motion.
    averaged = (lacking & (copies > 0)).ravel() & ~dependent & constraints.held.any()
    used = ~short.ravel()[keys] | averaged[keys]
    weights = used * np.sign(table[named, 1]) / copies.ravel()[keys]
    U = csr_array((weights, (keys, named)), shape=(copies.size, len(table)))
    blind = np.zeros_like(held)
    blind.ravel()[list(unknown)] = True
    blind[:, 3:] |= calculix & ~held[:, 3:]
    S, looped = _substituted(R, np.array(list(causes), dtype=np.int64))
    for key in np.flatnonzero(looped | (abs(S) @ blind.ravel() > 0)).tolist():
        unknown[key] = causes[key]

    rows = csr_array(S @ U + diags_array(averaged.astype(float)) @ U)
    rows.eliminate_zeros()
    moving = np.setdiff1d(np.flatnonzero(np.diff(rows.indptr)), list(unknown))
    internal = np.isin(nodes, constraints.rotation_nodes)
    internal[named] |= (dependent | averaged | (short & held).ravel())[keys]
    # A kind of DOF that the matrices have nowhere is no part of the model.
    present = copies.sum(axis=0) > 0
    unknown = {key: cause for key, cause in unknown.items() if present[key % 6]}
    return Recovered(moving, rows[moving], unknown, internal)


def _usual_copies(mesh: Mesh, copies: IndexArray) -> IndexArray:
    """How many rows a free node of each one's kind has. A hinge takes one from all three DOFs."""
    usual = np.zeros(len(copies), dtype=np.int64)
    for kind, nodes in mesh.cells.items():
        for part in np.split(nodes, [corner_cells(kind, nodes)[1].shape[1]], axis=1):
            usual[part] = copies[part].max(initial=0)
    return usual


def _inclined_supports(constraints: Constraints, turned: Mask, held: Mask) -> list[Equation]:
    """Supports along a node's own axes, as equations in place of their entries in ``held``."""
    partly: Mask = turned & ~held[:, :3].all(axis=1)
    found = [
        Equation("an inclined support", k, np.array([node]), constraints.direction(node, k)[None])
        for node, k in np.argwhere(partly[:, None] & held[:, :3]).tolist()
    ]
    held[partly, :3] = False
    return found


def _solved(
    equations: list[Equation], lacking: Mask, turned: Mask, own_axes: Constraints | None
) -> tuple[csr_array, dict[int, str], dict[int, str]]:
    """``R`` of ``u = R u`` for the keys that their node's equations fix, with their causes, and
    the keys that they do not. At a ``turned`` node the solver chose which DOF to eliminate."""
    by_node: dict[int, list[tuple[Equation, list[int]]]] = defaultdict(list)
    for equation in equations:
        node = int(equation.nodes[0])
        choices = range(3) if turned[node] else [equation.component]
        if eliminated := [6 * node + k for k in choices if lacking[node, k]]:
            by_node[node].append((equation, eliminated))
    entries: list[tuple[np.ndarray, ...]] = [
        (np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))
    ]
    solved, unsolved = dict[int, str](), dict[int, str]()
    for listed in by_node.values():
        causes = {key: equation.cause for equation, keys in listed for key in keys}
        nodes = np.unique(np.concatenate([equation.nodes for equation, _ in listed]))
        C: Array = np.zeros((len(listed), len(nodes), 6))
        for row, (equation, _) in zip(C, listed, strict=True):
            np.add.at(row, np.searchsorted(nodes, equation.nodes), equation.coefficients)
        if own_axes is not None:
            C = np.einsum("nij,enkj->enki", own_axes.axes[nodes], C.reshape(len(C), -1, 2, 3))
        C, columns = C.reshape(len(C), -1), (6 * nodes[:, None] + np.arange(6)).ravel()
        C[np.abs(C) < _NEGLIGIBLE * np.abs(C).max(axis=1, keepdims=True)] = 0
        own = np.isin(columns, list(causes))
        C = C[C[:, own].any(axis=1)]
        if len(C) != own.sum() or np.linalg.matrix_rank(C[:, own]) < len(C):
            unsolved |= causes
            continue
        solved |= causes
        R = -np.linalg.solve(C[:, own], C[:, ~own])
        i, j = np.nonzero(np.abs(R) > _NEGLIGIBLE * np.abs(R).max(axis=1, keepdims=True, initial=0))
        entries.append((R[i, j], columns[own][i], columns[~own][j]))
    values, rows, others = (np.concatenate(part) for part in zip(*entries, strict=True))
    return coo_array((values, (rows, others)), (lacking.size,) * 2).tocsr(), solved, unsolved


def _substituted(R: csr_array, dependent: IndexArray) -> tuple[csr_array, Mask]:
    """``R`` with no dependent key on its right, and the keys for which there is no such row."""
    chosen = np.zeros(R.shape[0])
    chosen[dependent] = 1
    others = eye_array(len(chosen)) - diags_array(chosen)
    for _ in range(_MOST_DOUBLINGS):
        if not (abs(R) @ chosen).any():
            break
        R = csr_array(R @ (others + R))
        R.data = R.data.clip(-1e100, 1e100)  # a loop can grow without bound
    return R, abs(R) @ chosen > 0
