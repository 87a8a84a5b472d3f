"""When a fit is good enough, and when one more force is real.

Evidence alone will not do: against a model with errors, any further force gains some. So it must
also remove most of what the simpler fit left.
"""

import numpy as np
from scipy.special import gammainccinv

from structkf.estimation.search.fitting import Fit

DECISIVE = 15.0
"""The gain in log evidence that a force must bring."""

FAINTEST = 0.005
"""The least share of the readings' power that a further force must account for."""

_GROSS = 0.35  # an error of the mode shapes that is likelier to be another force
_AT_A_SUPPORT = 0.1  # of the usual size of the mode shapes


def is_noise(fit: Fit) -> bool:
    """Whether the fit leaves next to nothing that a force could explain."""
    residual, white = fit.prediction.residual, fit.problem.spectra.white
    power = (np.abs(residual) ** 2).sum(axis=1) / white
    calm = power.max() < 1.5 * gammainccinv(residual.shape[1], 1e-3 / len(power))
    return bool(calm) if fit.misfit < 1.25 else fit.excess < 1e-4


def cuts(richer: Fit, simpler: Fit, share: float = 0.55) -> bool:
    """Whether ``richer`` leaves under ``share`` of what ``simpler`` leaves above the noise."""
    floor = min(1.0, richer.misfit, simpler.misfit)
    return richer.misfit - floor < share * (simpler.misfit - floor)


def promises(richer: Fit | None, simpler: Fit) -> bool:
    """Whether a first try at one more force is worth following up."""
    return richer is not None and cuts(richer, simpler, 0.7)


def earns_a_look(richer: Fit, simpler: Fit) -> bool:
    """Whether a further force may be real, if perhaps only together with yet another."""
    hypothesis = richer.hypothesis
    sizes = [hypothesis.sources[i].place.size for i in hypothesis.unknown]
    places = richer.problem.places
    return (
        len(sizes) > len(simpler.hypothesis.unknown)
        and richer.surprise < simpler.surprise - DECISIVE
        and cuts(richer, simpler)
        and min(map(richer.share, hypothesis.unknown)) > FAINTEST
        and not (places.continuous and min(sizes) < _AT_A_SUPPORT * np.median(places.sizes))
    )


def is_no_ghost(richer: Fit, simpler: Fit, doubted: Fit) -> bool:
    """Whether the further forces do more than mend the mode shapes.

    ``doubted`` has the forces of ``simpler``, with errors allowed in the shapes at their places.
    """
    if is_noise(richer):
        return True
    added = len(richer.hypothesis.unknown) - len(simpler.hypothesis.unknown)
    # A lasting force, free on every line, can mend much more than a hit can.
    share = (0.1 if richer.hypothesis.lasting > simpler.hypothesis.lasting else 0.25) ** added
    errors = [v for (name, _), v in doubted.hypothesis.values.items() if name == "shape"]
    gross = any(np.linalg.norm(error) > _GROSS for error in errors)
    return cuts(richer, simpler, share) and (gross or cuts(richer, doubted, share))
