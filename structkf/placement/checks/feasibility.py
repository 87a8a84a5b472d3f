"""The verdict on a sensor layout, with its reasons."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from structkf._json import plain
from structkf._values import Array, ComplexArray
from structkf.diagnostics import CATALOGUE, Diagnostic
from structkf.errors import UNCODED
from structkf.placement.checks.observability import WEAK


@dataclass(frozen=True)
class Finding:
    """One thing worth knowing about a layout, and what to do about it."""

    severity: Literal["problem", "caution", "note"]
    text: str
    remedy: str
    code: str = UNCODED

    @property
    def diagnostic(self) -> Diagnostic:
        """The same in the form that results and records have."""
        severity = "note" if self.severity == "note" else CATALOGUE.get(self.code, "warning")
        return Diagnostic(self.code, severity, str(self))

    def __str__(self) -> str:
        return f"{self.text} {self.remedy}"


@dataclass(frozen=True, eq=False, kw_only=True)
class PredictedErrors:
    """The least errors that sensor noise allows, were the model exact. All are rms values in SI.

    A lasting load is random, with ``force_rms`` spread evenly from 0 to ``bandwidth`` Hz, and each
    sensor has white ``noise``. ``force_std`` and ``response_std`` are the errors of the best
    smoother, and ``spectrum`` (frequencies, loads) is its force error as a share of the force.
    ``relative_hit_error`` is that share for a hit a few cycles of ``bandwidth`` long.
    ``unbiased_force_std`` is the settled error of GDF, which assumes nothing of the force; it is
    None where GDF does not settle. Where the force is to be located, ``location_std`` is the median
    error of its place, and ``ambiguous_share`` the share of places that have a double.
    """

    force_rms: Array
    bandwidth: float
    noise: Array
    force_std: Array
    relative_hit_error: Array
    response_std: Array
    relative_response_error: Array
    frequencies: Array
    spectrum: Array
    unbiased_force_std: Array | None = None
    location_std: float | None = None
    location_unit: str = "m"
    ambiguous_share: float | None = None

    @property
    def relative_force_error(self) -> Array:
        """Each load's error over its rms: 1 where the sensors tell nothing of it."""
        return self.force_std / self.force_rms


@dataclass(frozen=True, eq=False, kw_only=True)
class Feasibility:
    """Whether a layout can recover its loads. ``print`` it for the whole account.

    Attributes:
        observable: Whether the sensors see every mode.
        controllable: Whether the loads drive every mode.
        directly_invertible: Whether each load shows in the sample in which it acts.
        unique: Whether the readings determine the loads from an unknown start.
        stability: That of the inverse, from its zeros.
        zeros: The transmission zeros, in the z plane.
        poles: The system's poles, likewise.
        invertible: Whether the loads can be told apart at all.
        delay: After how many samples they can.
        condition_number: That of the feedthrough, in units of the noise.
        drifts: Whether some steady load leaves no trace.
        discretization: The scheme under which the layout was judged.
        sample_rate: In Hz.
        sensors: Their names.
        loads: Their names.
        responses: The names of the sensors whose response error is predicted.
        frequencies: Of the modes, which are numbered from 1, in Hz.
        visibility: How well each mode is seen: 1 as at a typical point, 0 not at all.
        excitation: How well each is driven, likewise.
        errors: The predicted errors.
        conditions: Whether each condition holds, by name.
        estimators: The methods whose conditions are met.
        unsupported: For each other method, the reason.
        findings: What is wrong or doubtful, with remedies.
        assumptions: What the prediction assumed, in words.
    """

    observable: bool
    controllable: bool
    directly_invertible: bool
    unique: bool
    stability: Literal["stable", "marginal", "unstable"]
    zeros: ComplexArray
    poles: ComplexArray
    invertible: bool
    delay: int | None
    condition_number: float
    drifts: bool
    discretization: str
    sample_rate: float
    sensors: Sequence[str]
    loads: Sequence[str]
    responses: Sequence[str]
    frequencies: Array
    visibility: Array
    excitation: Array
    errors: PredictedErrors
    conditions: Mapping[str, bool] = field(default_factory=dict)
    estimators: Sequence[str] = ()
    unsupported: Mapping[str, str] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    assumptions: Sequence[str] = ()

    @property
    def missed_modes(self) -> tuple[int, ...]:
        """The modes that the sensors do not see, or cannot tell from another."""
        return _numbers(self.visibility == 0)

    @property
    def weak_modes(self) -> tuple[int, ...]:
        """The modes that the sensors barely see."""
        return _numbers((self.visibility > 0) & (self.visibility < WEAK))

    @property
    def undriven_modes(self) -> tuple[int, ...]:
        """The modes that the loads cannot move, or not apart from another."""
        return _numbers(self.excitation == 0)

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The findings with their codes."""
        return tuple(finding.diagnostic for finding in self.findings)

    @property
    def verdict(self) -> str:
        """The findings in one sentence."""
        severities = {finding.severity for finding in self.findings}
        if self.estimators and not self.invertible:
            return "This layout cannot separate loads that act together."
        if "problem" in severities:
            return "This layout will not work as it stands."
        return "This layout works" + (", with cautions." if "caution" in severities else ".")

    def as_dict(self) -> dict[str, Any]:
        """Everything as JSON values: complex numbers as ``[re, im]``, and infinity as None."""
        derived = ("verdict", "missed_modes", "weak_modes", "undriven_modes", "diagnostics")
        values = plain(self) | {name: plain(getattr(self, name)) for name in derived}
        values["errors"]["relative_force_error"] = plain(self.errors.relative_force_error)
        return values

    def __str__(self) -> str:
        lines = [self.verdict, "", *(f"  {name:<22}{value}" for name, value in self.table())]
        notes = [f"{finding.severity.capitalize()}: {finding}" for finding in self.findings]
        for note in [*notes, "Assumed: " + " ".join(self.assumptions)]:
            lines += ["", textwrap.fill(note, 96, subsequent_indent="  ")]
        return "\n".join(lines)

    def table(self) -> list[tuple[str, str]]:
        """The main results, as pairs of a label and a value in words."""

        def answer(value: bool) -> str:
            return "yes" if value else "no"

        def shares(names: Sequence[str], values: Array) -> str:
            if len(values) > 3:
                worst = names[int(values.argmax())]
                return f"{percent(values.min())} to {percent(values.max())} ({worst})"
            return ", ".join(
                f"{percent(v)} ({name})" for name, v in zip(names, values, strict=True)
            )

        errors, direct = self.errors, answer(self.directly_invertible)
        if self.directly_invertible:
            direct += f", condition number {self.condition_number:.3g}"
        elif self.delay is not None:
            direct += f", only after {self.delay} sample{'s' * (self.delay > 1)}"
        largest = f", largest |z| = {np.abs(self.zeros).max():.6g}" if len(self.zeros) else ""
        rows = [
            ("observable", answer(self.observable)),
            ("controllable", answer(self.controllable)),
            ("directly invertible", direct),
            ("unique", answer(self.unique)),
            ("inverse's stability", self.stability),
            ("number of zeros", f"{len(self.zeros)}{largest}"),
            ("drifts", answer(self.drifts)),
            ("error, short hit", shares(self.loads, errors.relative_hit_error)),
            ("error, lasting load", shares(self.loads, errors.relative_force_error)),
            ("response error", shares(self.responses, errors.relative_response_error)),
        ]
        if errors.location_std is not None:
            rows.append(("location error", f"{errors.location_std:.2g} {errors.location_unit}"))
        return [*rows, ("methods that can run", ", ".join(self.estimators) or "none")]


def percent(share: float) -> str:
    """A share in per cent, to two or three digits."""
    return f"{100 * share:.0f} %" if share >= 0.0995 else f"{100 * share:.2g} %"


def _numbers(mask: np.ndarray) -> tuple[int, ...]:
    return tuple((np.flatnonzero(mask) + 1).tolist())
