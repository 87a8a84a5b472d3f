"""What a record says of amplitudes with a Gaussian prior.

The log likelihood is ``score' a - a' information a / 2``, with all other unknowns integrated out.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import cho_factor, cholesky
from scipy.linalg.lapack import dtrtri

from structkf._values import Array


def posterior(root: Array, information: Array, score: Array) -> tuple[Array, Array, float]:
    """The amplitudes' mean and variance under the prior ``root root'``, and the log evidence."""
    mean, inverse, evidence = standardised(root.T @ information @ root, score @ root)
    return root @ mean, ((inverse @ root.T) ** 2).sum(axis=0), evidence


def standardised(information: Array, score: Array) -> tuple[Array, Array, float]:
    """Under a standard normal prior: the mean, ``F`` of covariance ``F' F``, and the evidence."""
    if not len(score):
        return score, information, 0.0
    # A prior far wider than the noise would lose the identity to rounding.
    precision = information + np.diag(1 + 1e-11 * np.abs(information).max(axis=0))
    lower = cholesky(precision, lower=True, check_finite=False)
    inverse = dtrtri(lower, lower=1)[0]
    shift = inverse @ score
    return shift @ inverse, inverse, float(shift @ shift / 2 - np.log(lower.diagonal()).sum())


def factor_positive(matrix: Array) -> tuple[Array, bool]:
    """Cholesky's factor. A prior far wider than the noise can lose the identity to rounding."""
    with suppress(np.linalg.LinAlgError):
        return cho_factor(matrix, lower=True, check_finite=False)
    diagonal = np.diag(np.abs(matrix.diagonal()))
    for share in (1e-9, 1e-7, 1e-5):
        with suppress(np.linalg.LinAlgError):
            return cho_factor(matrix + share * diagonal, lower=True)
    return cho_factor(matrix + 1e-3 * diagonal, lower=True)
