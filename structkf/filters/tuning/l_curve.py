"""The corner of an L-curve: log residual against log force, as a variance rises."""

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray

# Points closer than this count as one, since their angles are round-off. An arm is twice as long.
_STEP = 0.05
# Past a corner the residual has no more than this factor left to fall.
_NEAR_THE_FLOOR = 1.5


def turns(residuals: Array, forces: Array) -> Array:
    """The angle by which the curve turns at each point, from falling residuals to rising forces."""
    kept, points = _distinct(residuals, forces)
    angles, legs = np.where(np.isfinite(residuals), 0.0, -np.inf), np.diff(points)
    angles[kept[1:-1]] = -np.angle(legs[1:] / legs[:-1])
    return angles


def corner(residuals: Array, forces: Array) -> int | None:
    """The sharpest turn between an arm where the residual falls and one where the force rises.

    A bend on the way down is no corner, and a problem that is well posed has none at all.
    """
    (kept, points), angles = _distinct(residuals, forces), turns(residuals, forces)
    for i in np.argsort(-angles[kept]):
        before, after = points[: i + 1] - points[i], points[i:] - points[i]
        falls = before.real.max() > 2 * _STEP
        rises = (after.imag + np.minimum(after.real, 0)).max() > 2 * _STEP
        if angles[kept[i]] > 0 and falls and rises and -after.real.min() < np.log(_NEAR_THE_FLOOR):
            return int(kept[i])
    return None


def choice(residuals: Array, forces: Array) -> int:
    """The corner, or without one the first point at which the residual has stopped falling."""
    found = corner(residuals, forces)
    return int(np.argmax(residuals <= residuals.min() * (1 + _STEP))) if found is None else found


def _distinct(residuals: Array, forces: Array) -> tuple[IndexArray, ComplexArray]:
    usable = np.isfinite(residuals) & (residuals > 0) & (forces > 0)
    points = np.zeros(len(usable), complex)
    points[usable] = np.log(residuals[usable]) + 1j * np.log(forces[usable])
    kept: list[int] = []
    for i in np.flatnonzero(usable).tolist():
        if not kept or abs(points[i] - points[kept[-1]]) > _STEP:
            kept.append(i)
    return np.array(kept, int), points[kept]
