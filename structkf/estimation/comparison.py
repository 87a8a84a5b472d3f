"""Several methods on one record, side by side."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, frozen
from structkf.channels import Load, Sensor
from structkf.errors import InputError, StructkfError
from structkf.estimation.frf.refusals import FRF_INVERSION
from structkf.estimation.methods import method_name, method_options
from structkf.estimation.problem import check_arguments
from structkf.estimation.result import Result
from structkf.estimation.run import estimate
from structkf.estimation.summaries.spectrum import lasts
from structkf.filters import metrics
from structkf.record import Record
from structkf.statespace.build import Discretization, Model, is_nonlinear

_FOR_LINEAR = ("auto", FRF_INVERSION, "akf", "dkf", "cdkf", "gdf", "mvu", "cbf")
_FOR_NONLINEAR = ("akf", "dkf", "gdf", "mvu")


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Several methods on one record, as ``compare`` gives them.

    Attributes:
        results: The result of each method that ran.
        failures: For each other method, the reason why it did not.
        seconds: The time that each took.
        reference: The true forces by name, each (samples,).
    """

    results: Mapping[str, Result]
    failures: Mapping[str, str]
    seconds: Mapping[str, float]
    reference: Mapping[str, Array]

    def rows(self) -> list[dict[str, Any]]:
        """One row a method, ready for ``pandas.DataFrame``. Errors are fractions.

        ``lasting`` says whether ``rms`` describes the load better than ``peak``, by the reference
        or else by most methods. A held force is scored at its own instants, between the samples.
        """
        found = [result.forces[0].values for result in self.results.values() if result.forces]
        votes = [lasts(values) for values in self.reference.values() or found]
        return [
            {
                "method": method,
                **_headline(result),
                **self._errors(result),
                "seconds": self.seconds[method],
                "lasting": 2 * sum(votes) > len(votes),
            }
            for method, result in self.results.items()
        ]

    def _errors(self, result: Result) -> dict[str, float]:
        if not self.reference:
            return {}
        found, zeros = {force.name: force.values for force in result.forces}, 0 * result.time
        reference = dict(self.reference)
        if len(reference) == 1 and result.forces and result.forces[0].location:
            # A located force has no name to match, so the strongest stands for the true one.
            reference = {result.forces[0].name: next(iter(reference.values()))}
        for name, values in reference.items():
            reference[name] = np.interp(result.time + _offset(result, name), result.time, values)
        names = sorted(found.keys() | reference.keys())
        u, truth = (np.column_stack([d.get(n, zeros) for n in names]) for d in (found, reference))
        return {
            "error": metrics.relative_error(u, truth),
            "peak_error": metrics.peak_error(u, truth),
            "correlation": metrics.correlation(u, truth),
            "gre": metrics.global_relative_error(u, truth),
        }


def _headline(result: Result) -> dict[str, Any]:
    misfit = float(np.median([fit.misfit for fit in result.fits]))
    if not result.forces:
        return {"force": None, "peak": 0.0, "peak_time": None, "rms": 0.0, "misfit": misfit}
    force = result.forces[0]
    return {
        "force": force.name,
        "peak": force.peak,
        "peak_time": force.peak_time + _offset(result, force.name),
        "rms": force.rms,
        "misfit": misfit,
    }


def _offset(result: Result, name: str) -> float:
    """From a sample's time to the instant that this force's value there stands for."""
    held = name in result.settings.get("held_forces", ())
    return result.settings["force_time_offset"] if held else 0.0


def compare(
    model: Model,
    sensors: Sequence[Sensor],
    record: Record,
    loads: Sequence[Load] = (),
    *,
    methods: Sequence[str] = (),
    reference: Mapping[str, ArrayLike] | ArrayLike | None = None,
    discretization: Discretization | None = None,
    bandwidth: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Comparison:
    """Run ``estimate`` with several methods. One that fails says why, and the others go on.

    It takes the arguments of ``estimate``, and each method gets those ``options`` that it knows.

    Args:
        methods: Their names. By default the usual ones for the model.
        reference: The true forces by name, each (samples,) in SI, for scoring only. A force that is
            not named counts as zero, and a single force needs no name.

    Returns:
        The results, whose ``rows()`` are a table of scores.

    Raises:
        InputError: If the record lacks a sensor's channel, or a method is unknown.

    Examples:
        >>> list(skf.compare(model, sensors, record, [hammer], methods=["akf", "gdf"]).results)
        ['akf', 'gdf']
    """
    check_arguments(model, sensors, record, loads, ())
    record.readings(sensors)  # a missing channel is the record's fault, not each method's
    if reference is not None and not isinstance(reference, Mapping):
        first, *others = [load.name for load in loads if not load.known] or ["force"]
        if others:
            raise InputError(
                f'With several forces, give the reference by name: {{"{first}": ...}}.'
            )
        reference = {first: reference}
    truth = {name: frozen(u, f'The reference "{name}"', 1) for name, u in (reference or {}).items()}
    if any(len(u) != record.samples for u in truth.values()):
        raise InputError(f"A reference force needs {record.samples} samples, as the record has.")
    if truth and not any(u.any() for u in truth.values()):
        raise InputError(
            "The reference force is zero throughout, so no error can be relative to it."
        )
    results, failures, seconds = {}, {}, {}
    usual = _FOR_NONLINEAR if is_nonlinear(model) else _FOR_LINEAR
    for method in dict.fromkeys(map(method_name, methods or usual)):
        start = time.perf_counter()
        try:
            known = method_options(method, linear=not is_nonlinear(model))
            results[method] = estimate(
                model,
                sensors,
                record,
                loads,
                method=method,
                discretization=None if method == FRF_INVERSION else discretization,
                bandwidth=bandwidth,
                options={key: value for key, value in (options or {}).items() if key in known},
            )
        except StructkfError as error:
            failures[method] = str(error)
        seconds[method] = time.perf_counter() - start
    return Comparison(results=results, failures=failures, seconds=seconds, reference=truth)
