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
from structkf.placement.errors import ExpectedErrors, PredictedErrors
from structkf.placement.wording import expected_table, headline, percent, tabulated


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
class Feasibility:
    """Whether a layout can recover its loads, and how well. ``print`` it for the whole account.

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
        errors: The errors that noise alone would cause, were the model exact.
        expected: The errors of the estimator on the structure as it will be built.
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
    expected: ExpectedErrors | None = None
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

    @property
    def headline(self) -> str:
        """What can be measured and how well, in one sentence."""
        return self.verdict if self.expected is None else headline(self.expected)

    def as_dict(self) -> dict[str, Any]:
        """Everything as JSON values: complex numbers as ``[re, im]``, and infinity as None."""
        derived = (
            "headline",
            "verdict",
            "missed_modes",
            "weak_modes",
            "undriven_modes",
            "diagnostics",
        )
        values = plain(self) | {name: plain(getattr(self, name)) for name in derived}
        for name in ("errors", "expected"):
            if errors := getattr(self, name):
                values[name]["relative_force_error"] = plain(errors.relative_force_error)
        return values

    def __str__(self) -> str:
        parts = [self.verdict]
        if self.expected is not None:
            parts = [f"{self.headline}\n{self.verdict}", tabulated(self.expected_table())]
        parts += [_filled(f"{found.severity.capitalize()}: {found}") for found in self.findings]
        parts.append("In theory, for an exact model:\n" + tabulated(self.table()))
        return "\n\n".join([*parts, _filled("Assumed: " + " ".join(self.assumptions))])

    def expected_table(self) -> list[tuple[str, ...]]:
        """The expected errors in words, under a row of headings."""
        return [] if self.expected is None else expected_table(self.expected)

    def table(self) -> list[tuple[str, str]]:
        """The conditions and the errors from noise alone, as labels and values in words."""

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
            ("noise in a short hit", shares(self.loads, errors.relative_hit_error)),
            ("noise in a lasting load", shares(self.loads, errors.relative_force_error)),
            ("noise in the response", shares(self.responses, errors.relative_response_error)),
        ]
        return [*rows, ("methods that can run", ", ".join(self.estimators) or "none")]


def _filled(note: str) -> str:
    return textwrap.fill(note, 96, subsequent_indent="  ")


def _numbers(mask: np.ndarray) -> tuple[int, ...]:
    return tuple((np.flatnonzero(mask) + 1).tolist())
