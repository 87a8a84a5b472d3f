"""What the width of a band is made of."""

from typing import Any

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.laplace import Fit
from structkf.estimation.priors.gaussian import factor_positive

_SENSOR_KINDS = ("make", "sensor mass", "stated mass", "position")


def budget_of(fit: Fit[Any], row: Array, total: float, noise: float = 0.0) -> dict[str, float]:
    """The shares of a ``total`` variance of ``row`` times the fit's unknowns.

    The place, the sensors and the structure are taken as known one after the other, and each is
    charged with what that saves. The rest of the posterior's is the noise's, as is ``noise``.
    """
    h, dynamics = fit.hypothesis, fit.hypothesis.system.dynamics
    kinds = np.full(len(row), "noise", dtype=object)
    kinds[: fit.count] = "structure"
    kinds[dynamics.size : h.system.size] = "sensors"
    kinds[[k for kind in _SENSOR_KINDS for k in dynamics.parameters.of_kind(kind)]] = "sensors"
    first = h.system.size
    for source in h.sources:
        kinds[first : first + source.place.size], first = "place", first + source.size
    free, variances = np.ones(len(row), dtype=bool), []
    for kind in ("place", "sensors", "structure", "noise"):
        lower = np.tril(factor_positive(fit.precision[np.ix_(free, free)])[0])
        variances.append(noise + float(np.sum(np.linalg.solve(lower, row[free]) ** 2)))
        free &= kinds != kind
    total = max(total, variances[0], np.finfo(float).tiny)
    parts = np.maximum(-np.diff([total, *variances, 0.0]), 0) / total
    return dict(
        zip(("misfit", "place", "sensors", "structure", "noise"), parts.tolist(), strict=True)
    )
