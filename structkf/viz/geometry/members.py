"""Beams with their section, joints and supports, and chains as masses and springs."""

import numpy as np
from scipy.sparse import csr_array, eye_array

from structkf._values import Array
from structkf.fem.beam.beam import Beam
from structkf.fem.chain.chain import Chain
from structkf.fem.supports import Condition, holds, spring_stiffnesses
from structkf.viz.geometry.skin import Skin

SQUARE = np.array([[1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0], [1.0, -1.0]])


def circle(corners: int) -> Array:
    """Points on the unit circle."""
    angles = 2 * np.pi * np.arange(corners) / corners
    return np.column_stack([np.cos(angles), np.sin(angles)])


def beam_skin(beam: Beam) -> tuple[Skin, bool]:
    """The beam, and whether its section is to scale. One too thin to see is enlarged."""
    L, x, sections = beam.length, beam.coordinates[:, 0], beam.element_sections
    true = np.array([section.outline for section in sections])
    sizes = true * max(1.0, L / 28 / true.max())
    if any(section.width is None for section in sections):
        sizes[:, 0] *= min(1.0, L / 20 / sizes[:, 0].max())
    sizes *= np.maximum(1.0, L / 90 / sizes.max(axis=0))
    starts = [0, *(i for i in range(1, len(sections)) if sections[i] != sections[i - 1])]
    parts = []
    for i, j in zip(starts, [*starts[1:], len(sections)], strict=True):
        stations = np.linspace(x[i], x[j], 2 + int(240 * (x[j] - x[i]) / L))
        outline = (circle(20) if sections[i].shape == "circle" else SQUARE) * sizes[i] / 2
        parts.append(_bar(stations, outline, _between(stations, x)).outlined())
    for joint in beam.joints:
        stations = np.linspace(joint.start, joint.end, 2 + int(240 * (joint.end - joint.start) / L))
        inside = sizes[(x[1:] > joint.start) & (x[:-1] < joint.end)]
        sleeve = SQUARE * (inside.max(axis=0) / 2 + L / 400)
        parts.append(_bar(stations, sleeve, _between(stations, x)).outlined())
    ends = zip((0.0, L), beam.supports, strict=True)
    for at, kind in (*ends, *((pin, "pinned") for pin in beam.intermediate_supports)):
        parts += _support(kind, at, sizes[min(np.searchsorted(x, at), len(sizes) - 1)], x)
    return Skin.joined(parts), bool(np.allclose(sizes / true, 1))


def _support(kind: Condition, at: float, size: Array, x: Array) -> list[Skin]:
    """A wedge or wall for what is held, a coil against deflection and a spiral against turning."""
    L, (width, height), parts = x[-1], size, []
    deflection, slope = holds(kind)
    if slope:
        gap, travel = (0.0, 0.0) if deflection else (L / 120, L / 20)
        faces = at + np.array([gap, gap + L / 80]) * (1 if at else -1)
        parts.append(_wall(faces, np.array([width / 2, height / 2 + travel]) + L / 40, len(x)))
    elif deflection:
        wedge = np.array([[0, 0, 0], [-0.6, 0, -1], [0.6, 0, -1]]) * L / 30
        sides = np.array([[[at, y * width / 2, -height / 2]] for y in (-1, 1)])
        parts.append(Skin.swept((sides + wedge)[None], csr_array((2, len(x)))).outlined())
    s = np.linspace(0, 1, 97)[:, None]
    weights = csr_array((len(s), len(x)))
    bearing, turning = spring_stiffnesses(kind)
    if bearing:
        outward = np.hstack([np.cos(8 * np.pi * s), np.sin(8 * np.pi * s), 0 * s])
        radius = L / 80 * np.clip(8 * np.minimum(s, 1 - s), 0, 1)
        path = [at, 0, -height / 2] + radius * outward - s * [0, 0, L / 16]
        parts.append(wire(path, outward, L / 600 * circle(6), weights))
    if turning:
        outward = np.hstack(
            [np.sin(5 * np.pi * s) * (1 if at else -1), 0 * s, np.cos(5 * np.pi * s)]
        )
        path = [at, -width / 2, 0] + L / 30 * s * outward
        parts.append(wire(path, outward, L / 600 * circle(6), weights))
    return parts


def chain_skin(chain: Chain) -> Skin:
    """A cube for each mass, with a volume that follows it, and a coil for each spring."""
    x, numbers = chain.mesh.points[:, 0], chain.coordinates[:, 0].astype(int)
    masses, pitch = np.asarray(chain.masses), np.diff(x).min()
    moving = (numbers >= 1) & (numbers <= len(masses))
    halves = np.zeros(len(x))
    halves[moving] = 0.2 * pitch * np.maximum(np.cbrt(masses / masses.max()), 0.5)
    least = x[-1] / 100  # the masses of a long chain become slabs, or they would vanish
    nodes, parts = eye_array(len(x), format="csr"), []
    for i, half in enumerate(halves):
        if moving[i]:
            outline = SQUARE * max(half, least)
            cube = _bar(x[i] + np.array([-half, half]), outline, nodes[[i, i]])
            parts.append(cube.outlined() if half > least / 2 else cube)
        else:
            faces = x[i] + np.array([0, 0.08 * pitch]) * (1 if i else -1)
            parts.append(_wall(faces, np.full(2, max(0.42 * pitch, 2 * least)), len(x)))
    turns, corners = (5, 6) if len(x) <= 20 else (2, 3) if len(x) <= 100 else (0, 3)
    s = np.linspace(0, 1, 2 * corners * (turns + 2))
    radius = 0.09 * pitch * np.clip(8 * np.minimum(s, 1 - s) - 0.5, 0, 1)
    angle = 2 * np.pi * (turns + 1) * s
    outward = np.column_stack([0 * s, np.cos(angle), np.sin(angle)])
    for i in range(len(x) - 1):
        along = x[i] + halves[i] + s * (x[i + 1] - halves[i + 1] - x[i] - halves[i])
        path = along[:, None] * [1, 0, 0] + radius[:, None] * outward
        weights = _between(x[i] + s * (x[i + 1] - x[i]), x)
        parts.append(wire(path, outward, 0.013 * pitch * circle(corners), weights))
    return Skin.joined(parts)


def square_to(directions: Array) -> Array:
    """Two unit vectors across each of (n, 3) directions, (n, 2, 3)."""
    first = np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)])
    across = np.stack([first, np.cross(directions, first)], axis=1)
    return across / np.linalg.norm(across, axis=2, keepdims=True)


def wire(path: Array, outward: Array, outline: Array, weights: csr_array) -> Skin:
    """An outline swept along a path that winds about an axis, from which ``outward`` points."""
    across = np.cross(np.gradient(path, axis=0), outward)
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    rings = path[:, None] + outline @ np.stack([outward, across], axis=1)
    return Skin.swept(rings[None], weights)


def _bar(stations: Array, outline: Array, weights: csr_array) -> Skin:
    """An outline in y and z, swept along x."""
    rings = stations[:, None, None] * np.array([1, 0, 0]) + np.pad(outline, ((0, 0), (1, 0)))
    return Skin.swept(rings[None], weights)


def _wall(faces: Array, halves: Array, nodes: int) -> Skin:
    return _bar(np.sort(faces), SQUARE * halves, csr_array((2, nodes))).outlined()


def _between(stations: Array, nodes: Array) -> csr_array:
    """The weights of linear interpolation."""
    left = np.searchsorted(nodes[1:-1], stations)
    share = (stations - nodes[left]) / (nodes[left + 1] - nodes[left])
    rows = np.tile(np.arange(len(stations)), 2)
    entries = np.concatenate([1 - share, share]), (rows, np.concatenate([left, left + 1]))
    return csr_array(entries, shape=(len(stations), len(nodes)))
