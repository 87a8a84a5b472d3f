"""Choosing a filter's variances by a named criterion, and seeing the curve."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from structkf.diagnostics import warn
from structkf.errors import InputError, suggest
from structkf.filters.argument_checks import as_rows
from structkf.filters.estimate import TuningCurve
from structkf.filters.tuning.l_curve import corner
from structkf.filters.tuning.variances import CRITERIA, AnyEstimator, VarianceSearch, first_guesses

_L_CURVE_POINTS = 25


def tune(
    estimator: AnyEstimator,
    measurements: ArrayLike,
    known_inputs: ArrayLike | None = None,
    *,
    criterion: str = "minor",
    parameters: str | Sequence[str] = "force_variance",
    values: ArrayLike | None = None,
) -> tuple[AnyEstimator, TuningCurve]:
    """The estimator with the best values of its ``parameters`` on a record, and the search's curve.

    Of equally good values the least is taken. A variance that differs between channels keeps its
    proportions, and its value is their mean.

    Args:
        estimator: A named filter.
        measurements: In SI, (samples, sensors).
        known_inputs: The loads marked ``known``, (samples, known loads).
        criterion: ``"minor"`` minimises the mean square of the innovations over their sensors'
            noise (Aucejo, De Smet and Deu 2019). ``"l-curve"`` finds the corner between that and
            the size of the force, for one parameter, and warns if there is none. ``"likelihood"``
            maximises the probability of the record, for optimal filters.
        parameters: The names of the variances to choose.
        values: The trials, one row each. By default they are searched for, to half a decade.

    Returns:
        The tuned estimator, and the curve.

    Raises:
        InputError: If the filter has no such variance, or does not suit the criterion.

    Examples:
        >>> akf = skf.build_filter("akf", model, sensors, [hammer], record.sample_rate)
        >>> tuned, curve = skf.tune(akf, record.readings(sensors), values=[1e-6, 1])
        >>> print(tuned.force_variance)
        1.0
    """
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    _check(estimator, criterion, names)
    y, known = estimator._record(measurements, known_inputs)
    estimator, decades = first_guesses(estimator, y, known, names)
    search = VarianceSearch(estimator, y, known, criterion, names)
    if values is None and criterion == "l-curve":
        values = search.start[0] * np.logspace(*decades[0], _L_CURVE_POINTS)
    if values is None:
        search.descend(decades)
    else:
        trials = as_rows(values, len(names), "The values to try")
        if not (trials.size and np.isfinite(trials).all() and (trials > 0).all()):
            raise InputError("The values to try must be positive numbers, at least one.")
        for trial in trials:
            search.score(trial)
    curve = search.curve()
    residuals, forces = curve.residual_norms, curve.force_norms
    if residuals is not None and forces is not None and corner(residuals, forces) is None:
        warn(
            "l-curve-no-corner",
            f"The L-curve has no corner, so its {names[0]} of {curve.values[curve.best, 0]:.3g} is "
            'doubtful: it is only where the innovations stop falling. Tune by "minor" or '
            '"likelihood", or try a wider range of values.',
        )
    return search.best(), curve


def _check(estimator: AnyEstimator, criterion: str, names: list[str]) -> None:
    if criterion not in CRITERIA:
        raise InputError(
            f'There is no criterion "{criterion}". {suggest(str(criterion), CRITERIA)}'
        )
    tunable = [name for name in estimator._variance_sizes() if name != "initial_variance"]
    for name in names:
        if name not in tunable:
            remedy = suggest(name, tunable)
            if name == "force_variance":
                remedy = f'Leave tuning out, use "akf", or tune its {" or ".join(tunable)}.'
            raise InputError(f'{estimator.title} has no "{name}" to tune. {remedy}')
    if not names or len(set(names)) < len(names):
        raise InputError("Name each parameter to tune once.")
    if criterion == "l-curve" and len(names) > 1:
        raise InputError(
            'The L-curve tunes one parameter. Use "minor" or "likelihood" for several.'
        )
