"""For how long may the gain stay as it is?

A small change between two steps proves nothing, since gains can creep for ever. So the covariance
is carried far ahead under the fixed gain, by doubling,

    Phi = F - K H F        C[2b] = C[b] + Phi^b C[b] Phi^b'        P[k + b] = P[k] + C[b]

and the rule is asked there for its gain. The gain is fixed only for as long as the error that the
difference would build up in the estimate stays under the tolerance. The variances may go on
growing meanwhile, as they do with accelerometers alone.
"""

from typing import NamedTuple

import numpy as np

from structkf._values import Array, Mask
from structkf.filters.joint import GainRule

SHORTEST, _LEVELS, _KNOTS = 256, 21, 64
_VARIANCE_TOLERANCE = 1e-3
_ROUND_OFF = 1e-14


class Coast(NamedTuple):
    """The gain holds for ``knots`` times ``stride`` samples.

    Over the first stride the covariance grows by ``growth``, nearly linearly. ``jump`` is
    ``Phi^stride``, which carries that growth on to the next.
    """

    stride: int
    knots: int
    jump: Array
    growth: Array


def plan_coast(
    rule: GainRule, P: Array, change: Array, gain: Array, present: Mask, tolerance: float
) -> Coast | None:
    """The longest stretch for ``gain``, after a step that changed the covariance to ``P``."""
    variance = P.diagonal()
    if (np.abs(change) <= _ROUND_OFF * np.sqrt(np.outer(variance, variance))).all():
        return Coast(2**_LEVELS, 1, np.zeros_like(P), np.zeros_like(P))
    Phi = rule.F - gain.T @ rule.prediction.T
    jumps, growths, slips = [Phi], [Phi @ change @ Phi.T], []
    while len(slips) < _LEVELS:
        jump, growth = jumps[-1], growths[-1]
        far = P + growth
        slip = _gain_slip(rule, far, jump, growths[0], 2 ** len(slips), gain, present)
        if slip is None or not ((slip**2).sum(axis=0) <= tolerance**2 * far.diagonal()).all():
            break
        slips.append(slip)
        growths.append(growth + jump @ growth @ jump.T)
        jumps.append(jump @ jump)
    linear = _linear_levels(variance, growths[: len(slips)])
    for level in reversed(range(len(slips))):
        if 2**level < SHORTEST or 2**linear < SHORTEST // 16:
            return None
        if 2**level > _KNOTS * 2**linear:
            continue
        if (
            _built_up(slips[level], jumps[:level]) <= tolerance**2 * (P + growths[level]).diagonal()
        ).all():
            knot = min(level, linear)
            return Coast(2**knot, 2 ** (level - knot), jumps[knot], growths[knot])
    return None


def _gain_slip(
    rule: GainRule, far: Array, jump: Array, change: Array, steps: int, gain: Array, present: Mask
) -> Array | None:
    """A factor of the covariance of the error that one step with the old gain makes at ``far``."""
    none = np.empty((0, len(far)))
    update = rule.step(far, none, present)
    if not rule.optimal:
        # Only an optimal rule's covariance follows Phi. Allow for this one's departure.
        departure = steps * (update.covariance - far - jump @ change @ jump.T)
        if not (np.abs(departure.diagonal()) <= _VARIANCE_TOLERANCE * far.diagonal()).all():
            return None
        update = rule.step(far + departure, none, present)
    return None if len(update.factor) else update.scatter.T @ (update.gain - gain)


def _built_up(slip: Array, jumps: list[Array]) -> Array:
    """The variance of the error after making the same slip at each of ``2^len(jumps)`` steps."""
    error = slip.T @ slip
    for jump in jumps:
        error = error + jump @ error @ jump.T
    return error.diagonal()


def _linear_levels(variance: Array, growths: list[Array]) -> int:
    """The largest ``j`` for which the variances are nearly a straight line over ``2^j`` steps."""
    rises = np.array([growth.diagonal() for growth in growths])
    for j in range(1, len(rises)):
        line = 2.0 ** np.arange(-j, 0)[:, None] * rises[j]
        if not (np.abs(rises[:j] - line) <= _VARIANCE_TOLERANCE * (variance + line)).all():
            return j - 1
    return len(rises) - 1
