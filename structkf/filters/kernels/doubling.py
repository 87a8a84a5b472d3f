"""The covariance of an optimal filter many steps on, at the cost of a few.

After a step that changed it by ``X``, the growth ``Y`` since the sample before that step obeys

    Y[j + 1] = X + Phi inv(I + Y[j] G) Y[j] Phi'        Phi = F - K H F        G = (H F)' W H F

Two maps of that form make another, so ``b`` steps take ``log b`` products of maps (Anderson 1978).
"""

import numpy as np

from structkf._values import Array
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
            Y = X + Phi @ np.linalg.solve(identity + Y @ G, Y) @ Phi.T
        if steps := steps // 2:
            carried, spread = np.hsplit(np.linalg.solve(identity + X @ G, np.hstack([Phi, X])), 2)
            X, G, Phi = X + Phi @ spread @ Phi.T, G + Phi.T @ G @ carried, Phi @ carried
    return (Y + Y.T) / 2 * unit * unit[:, None] - change
