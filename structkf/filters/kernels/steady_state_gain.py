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
from structkf.filters.kernels.joint import GainRule

# As powers of two: the lengths of a stretch and of a stride, and the strides in a stretch.
# A shorter stretch would cost more to plan than it saves.
_SHORTEST, _LONGEST, _SHORTEST_STRIDE, _MOST_KNOTS = 10, 21, 4, 6
_VARIANCE_TOLERANCE = 2e-3
_ROUND_OFF = 1e-14


class SteadyStretch(NamedTuple):
    """The gain holds for ``knots`` times ``stride`` samples.

    Over the first stride the covariance grows by ``growth``, nearly linearly. ``jump`` is
    ``Phi^stride``, which carries that growth on to the next.
    """

    stride: int
    knots: int
    jump: Array
    growth: Array


def plan_steady_stretch(
    rule: GainRule, P: Array, change: Array, gain: Array, present: Mask, tolerance: float
) -> SteadyStretch | None:
    """The longest stretch for ``gain``, after a step that changed the covariance to ``P``."""
    variance = np.abs(P.diagonal())
    if (np.abs(change) <= _ROUND_OFF * np.outer(variance**0.5, variance**0.5)).all():
        return SteadyStretch(2**_LONGEST, 1, np.zeros_like(P), np.zeros_like(P))
    Phi = rule.F - gain.T @ rule.prediction.T
    jumps, growths, straight = [Phi], [Phi @ change @ Phi.T], 0

    def holds(level: int) -> bool:
        far = P + growths[level]
        expected = jumps[level] @ growths[0] @ jumps[level].T
        error = _slip(rule, far, expected, 2**level, gain, present)
        allowed = tolerance**2 * far.diagonal()
        for jump in jumps[:level]:
            if not (error.diagonal() <= allowed).all():
                return False
            error = error + jump @ error @ jump.T
        return bool((error.diagonal() <= allowed).all())

    for level in range(1, _LONGEST + 1):
        growths.append(growths[-1] + jumps[-1] @ growths[-1] @ jumps[-1].T)
        jumps.append(jumps[-1] @ jumps[-1])
        straight += straight == level - 1 and _is_straight(variance, growths)
        if straight < min(level, _SHORTEST_STRIDE) or (level == _SHORTEST and not holds(level)):
            return None
        if level == straight + _MOST_KNOTS:
            break
    while level > _SHORTEST and not holds(level):
        level -= 1
    knot = min(level, straight)
    return SteadyStretch(2**knot, 2 ** (level - knot), jumps[knot], growths[knot])


def _slip(
    rule: GainRule, far: Array, expected: Array, steps: int, gain: Array, present: Mask
) -> Array:
    """The covariance of the error that one step with the old gain makes at ``far``."""
    none = np.empty((0, len(far)))
    update, trusted = rule.step(far, none, present), True
    if not rule.optimal:
        # Only an optimal rule's covariance follows Phi, so allow for this one's departure.
        departure = steps * (update.covariance - far - expected)
        trusted = all(np.abs(departure.diagonal()) <= _VARIANCE_TOLERANCE * far.diagonal())
        update = rule.step(far + departure, none, present)
    if len(update.wide) or not trusted:
        return np.full_like(far, np.inf)
    return (update.gain - gain).T @ update.scatter @ (update.gain - gain)


def _is_straight(variance: Array, growths: list[Array]) -> bool:
    """Whether the variances after 1, 2, 4, ... steps lie on the straight line to the last."""
    rises = np.array([growth.diagonal() for growth in growths])
    line = 2.0 ** np.arange(1 - len(rises), 1)[:, None] * rises[-1]
    return bool((np.abs(rises - line) <= _VARIANCE_TOLERANCE * (variance + line)).all())
