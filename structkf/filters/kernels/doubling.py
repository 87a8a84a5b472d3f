"""The covariance of an optimal filter many steps on, at the cost of a few.

After a step that changed it by ``X``, the growth ``Y`` since the sample before that step obeys

    Y[j + 1] = X + Phi inv(I + Y[j] G) Y[j] Phi'        Phi = F - K H F        G = (H F)' W H F

Two maps of that form make another, so ``b`` steps take ``log b`` products of maps (Anderson 1978).
"""

from functools import reduce

import numpy as np

from structkf._values import Array
from structkf.filters.kernels.banded_product import banded_product
from structkf.filters.kernels.joint import GainRule


def growth_after(
    rule: GainRule, change: Array, gain: Array, weight: Array, steps: int, std: Array
) -> Array:
    """What so many more ``steps`` add to the covariance. ``std`` is the size of each state."""
    unit = np.where(std > 0, std, 1.0)
    seen, identity = rule.prediction * unit[:, None], np.eye(len(unit))
    Phi = (rule.F - gain.T @ rule.prediction.T) * unit / unit[:, None]
    X, G = change / unit / unit[:, None], seen @ weight @ seen.T
    Y = X
    while steps:
        if steps % 2:
            Y = X + _times(Phi, np.linalg.solve(identity + _times(Y, G), Y), Phi.T)
        if steps := steps // 2:
            both = np.linalg.solve(identity + _times(X, G), np.hstack([Phi, X]))
            carried, spread = both[:, : len(X)], both[:, len(X) :]
            X, G = X + _times(Phi, spread, Phi.T), G + _times(Phi.T, G, carried)
            Phi = _times(Phi, carried)
    return (Y + Y.T) / 2 * unit * unit[:, None] - change


def _times(*matrices: np.ndarray) -> Array:
    return reduce(banded_product, map(np.ascontiguousarray, matrices))
