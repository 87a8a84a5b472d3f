"""The estimators by name. A class is imported only when it is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from structkf.errors import InputError, suggest
from structkf.statespace.system import StateSpace

if TYPE_CHECKING:
    from structkf.filters.base import Estimator

METHODS = {
    "akf": "akf.AugmentedKalmanFilter",
    "dkf": "dkf.DualKalmanFilter",
    "cdkf": "cdkf.CorrelatedDualKalmanFilter",
    "sedehi": "cdkf.SequentialBayesianFilter",
    "gdf": "gdf.GillijnsDeMoorFilter",
    "rtsf": "gdf.GillijnsDeMoorFilter",
    "kf-ui": "gdf.GillijnsDeMoorFilter",
    "g-rtsf": "gdf.CorrelatedNoiseFilter",
    "g-kf-ui": "gdf.CorrelatedNoiseFilter",
    "mvu": "mvu.MinimumVarianceFilter",
    "mkf-ui": "mkf.ModalKalmanFilter",
    "enakf": "enakf.EnsembleFilter",
    "sabf": "sparse.SparseAdaptiveBayesianFilter",
    "cbf": "sparse.ComponentBayesianFilter",
}
NONLINEAR_METHODS = {
    "akf": "extended.ExtendedAugmentedKalmanFilter",
    "dkf": "extended.ExtendedDualKalmanFilter",
    "gdf": "extended.ExtendedGillijnsDeMoorFilter",
    "rtsf": "extended.ExtendedGillijnsDeMoorFilter",
    "kf-ui": "extended.ExtendedGillijnsDeMoorFilter",
    "mvu": "extended.ExtendedMinimumVarianceFilter",
    "enakf": "enakf.ChainEnsembleFilter",
}


def filter_class(name: str, *, linear: bool = True) -> type["Estimator"]:
    """The class of the method called ``name``."""
    table = METHODS if linear else NONLINEAR_METHODS
    key = str(name).lower().replace("_", "-")
    if key in METHODS and key not in table:
        raise InputError(
            f'"{name}" needs a linear structure. The methods for a non-linear system are '
            f"{', '.join(table)}."
        )
    if key in ("auto", "frf-inversion"):
        raise InputError(
            f'"{name}" is no filter: it needs the whole record, and cannot stream. Pass it to '
            'estimate, or name a filter such as "akf".'
        )
    if key not in table:
        raise InputError(f'There is no method "{name}". {suggest(key, table)}')
    module, _, title = table[key].rpartition(".")
    return getattr(import_module(f"structkf.filters.methods.{module}"), title)


def make_filter(name: str, system: Any, **options: Any) -> "Estimator":
    """A named filter for a bare system.

    Args:
        name: The filter's name, such as ``"akf"``.
        system: A ``StateSpace`` or a ``NonlinearSystem``.
        **options: Those of ``Estimator``, and the filter's own.

    Returns:
        The filter, to ``run``, ``smooth`` or ``stream``.

    Raises:
        InputError: If the system breaks a condition of the method, or an option is unknown.

    Examples:
        >>> system = skf.StateSpace([[0.5]], [[1]], [[1]], [[1]])
        >>> gdf = skf.make_filter("gdf", system, measurement_variance=1e-6)
        >>> print(gdf.run(skf.response(system, [1, 3, 2])).forces.T.round(2))
        [[1. 3. 2.]]
    """
    linear = isinstance(system, StateSpace) or not hasattr(system, "unknown_inputs")
    cls = filter_class(name, linear=linear)
    for option in options:
        if option not in cls.options():
            raise InputError(
                f'The method "{name}" has no option "{option}". {suggest(option, cls.options())}'
            )
    return cls(system, **options)
