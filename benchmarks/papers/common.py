"""The papers' variances, states and scores in terms of a ``StateSpace`` and an ``Estimate``."""

import numpy as np

from structkf.filters.metrics import correlation, global_relative_error, peak_error

SCORES = {"GRE": global_relative_error, "PE": peak_error, "CC": correlation}


def scores(forces, truth):
    """The three indicators of Ghibaudo 2023, in %."""
    return [100 * score(forces, truth) for score in SCORES.values()]


def isotropic(model, system, variance):
    """One ``variance`` for each of ``(q, q', q'')``, on the states ``(w q, q', q'' / w)``."""
    powers = [2, 0, -2][: system.state_count // model.mode_count]
    return variance * np.power.outer(model.angular_frequencies, powers).ravel()


def readings(system, estimate):
    """What the sensors of ``system``, which has the filter's states and loads, would have read."""
    return estimate.states @ system.C.T + estimate.forces @ system.D.T
