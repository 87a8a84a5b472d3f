"""What was chosen and why, in words and in numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from structkf.estimation.latent.estimator import Analysis
from structkf.statespace.system import StateSpace


def account(
    analysis: Analysis, system: StateSpace, order: Sequence[str]
) -> tuple[list[str], list[str], dict[str, Any]]:
    """The choices, the doubts and the settings. ``order`` names the loads, strongest first."""
    names = [system.loads[j].name for j in system.unknown_inputs]
    acted = {names[j] for j in analysis.active}
    settings = {
        "active": tuple(name for name in order if name in acted),
        "noise": np.sqrt(analysis.estimate.variances["measurement_variance"]),
        "log_likelihood": analysis.estimate.log_likelihood,
    }
    return ["Noise levels and the force's variance were learned from the record."], [], settings
