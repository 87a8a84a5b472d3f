"""What was mended, assumed or is doubtful, in a form that programs can read.

A new code costs a line in ``CATALOGUE`` and a row in the manual's table. Users' programs match
on codes, so a code is never renamed, nor reused for something else.
"""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

from structkf.errors import UNCODED, StructkfWarning

Severity: TypeAlias = Literal["note", "warning"]

CATALOGUE: dict[str, Severity] = {
    # Sensors
    "sensor-clipped": "warning",
    "sensor-dead": "warning",
    "sensor-reversed": "warning",
    "sensor-scale": "warning",
    "sensor-misplaced": "warning",
    "sensor-on-support": "warning",
    "sensor-spike": "warning",
    "sensor-offset": "warning",
    "sensor-implausible-size": "warning",
    # Estimates
    "no-force": "warning",
    "no-further-force": "note",
    "signal-unexplained": "warning",
    "poor-fit": "warning",
    "model-implausible": "warning",
    "force-misplaced": "warning",
    "forward-check-failed": "warning",
    "filter-unstable": "warning",
    "force-faint": "warning",
    "force-undetermined": "warning",
    "force-outside-band": "warning",
    "static-force-unobservable": "note",
    "force-level-uncertain": "warning",
    "starts-under-load": "warning",
    "candidates-ambiguous": "warning",
    "place-ambiguous": "warning",
    "place-uncertain": "warning",
    "force-size-uncertain": "warning",
    "direction-uncertain": "warning",
    "field-unresolved": "warning",
    "load-spread": "warning",
    "too-many-forces": "warning",
    "load-moving": "warning",
    "axles-unresolved": "warning",
    "record-starts-late": "warning",
    "record-ends-early": "warning",
    "bandwidth-too-low": "warning",
    "virtual-sensors-doubtful": "warning",
    "virtual-sensors-skipped": "warning",
    "l-curve-no-corner": "warning",
    "calibration-poor": "warning",
    "calibration-contradicts": "warning",
    "calibration-sparse": "warning",
    "calibration-narrow": "warning",
    "record-left-out": "warning",
    "sensor-not-calibrated": "warning",
    # Monitoring
    "sensor-failed": "warning",
    "sensor-recovered": "note",
    "structure-changed": "warning",
    "model-followed": "note",
    "sample-rate-changed": "warning",
    # Layout checks
    "loads-inseparable": "warning",
    "load-delayed": "warning",
    "load-on-support": "warning",
    "inverse-unstable": "warning",
    "inverse-undamped": "warning",
    "inverse-needs-start": "note",
    "steady-load-unobservable": "warning",
    "rigid-motion-unobservable": "note",
    "modes-missed": "warning",
    "modes-barely-seen": "note",
    "modes-undriven": "note",
    "force-hidden-by-noise": "warning",
    # Models
    "material-implausible": "warning",
    "geometry-implausible": "warning",
    "section-assumed": "warning",
    "damping-assumed": "warning",
    "mesh-repaired": "warning",
    "mesh-disconnected": "warning",
    "mesh-too-coarse": "warning",
    "blunt-corner": "warning",
    "too-thick": "warning",
    "fewer-modes": "warning",
    "modes-above-nyquist": "warning",
    "model-linearised": "warning",
    "stiffness-negative": "warning",
    "matrix-repaired": "warning",
    "dofs-assumed": "warning",
    "axes-assumed": "warning",
    "modal-mass-assumed": "warning",
    "modes-complex": "warning",
    "point-moved": "warning",
    "direction-assumed": "warning",
    "dependent-nodes-unknown": "warning",
    "gauge-not-on-surface": "warning",
    "rigid-modes-missing": "warning",
    "simulation-not-converged": "warning",
    # Files
    "unit-assumed": "warning",
    "unit-conflict": "warning",
    "time-unit-assumed": "warning",
    "time-column-guessed": "warning",
    "time-uneven": "warning",
    "time-gap": "warning",
    "sample-rate-conflict": "warning",
    "sample-rate-doubtful": "warning",
    "readings-missing": "warning",
    "channel-resampled": "warning",
    "header-guessed": "warning",
    "orientation-guessed": "warning",
    "encoding-guessed": "warning",
    "content-skipped": "warning",
    "file-incomplete": "warning",
    "option-unused": "warning",
    # Output
    "time-base-rounded": "warning",
    "report-failed": "warning",
    "no-opengl": "warning",
    "no-ffmpeg": "warning",
    "font-missing": "warning",
    # Other
    "uncoded": "warning",
}


@dataclass(frozen=True)
class Diagnostic:
    """One thing that was mended, assumed or is doubtful.

    Attributes:
        code: A stable name, such as ``"sensor-clipped"``.
        severity: ``"warning"`` for what deserves a look, and ``"note"`` for what holds of many
            sound records too.
        message: For reading. Its wording may change.
    """

    code: str
    severity: Severity
    message: str

    @classmethod
    def of(cls, code: str, message: str) -> Self:
        """With the severity that the catalogue gives ``code``.

        Args:
            code: One of the manual's codes.
            message: What was found, and what to do.

        Returns:
            The diagnostic.
        """
        return cls(code, CATALOGUE[code], message)

    def __str__(self) -> str:
        return self.message if self.code == UNCODED else f"{self.message} [{self.code}]"


def warnings_of(diagnostics: Iterable[Diagnostic]) -> list[str]:
    """The messages of all but the notes."""
    return [found.message for found in diagnostics if found.severity != "note"]


def as_keys(diagnostics: Sequence[Diagnostic]) -> dict[str, Any]:
    """The keys ``warnings`` and ``diagnostics`` of a JSON output."""
    return {
        "warnings": warnings_of(diagnostics),
        "diagnostics": [dict(vars(found)) for found in diagnostics],
    }


def warn(code: str, message: str, *, stacklevel: int = 2) -> None:
    """Raise a ``StructkfWarning``, where there is no value to carry the diagnostic."""
    found = Diagnostic.of(code, message)
    warnings.warn(StructkfWarning(found.message, code=found.code), stacklevel=stacklevel + 1)


def from_warning(warning: Warning | str) -> Diagnostic:
    """The diagnostic that a ``StructkfWarning`` stands for."""
    return Diagnostic(getattr(warning, "code", UNCODED), "warning", str(warning))


@contextmanager
def collected_warnings() -> Iterator[list[Diagnostic]]:
    """A list that gathers the block's structkf warnings, in place of showing them."""
    raised: list[Diagnostic] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", StructkfWarning)
        show = warnings.showwarning

        def keep(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
            if not issubclass(category, StructkfWarning):
                show(message, category, *where, **more)
            elif (found := from_warning(message)) not in raised:
                raised.append(found)

        warnings.showwarning = keep  # type: ignore[assignment]
        yield raised


class _Derived(tuple[Any, ...]):
    """A field's value that the caller did not choose, and that follows from the other field."""


DERIVED = _Derived()


class Diagnosed:
    """Base of the frozen dataclasses with the fields ``diagnostics`` and ``warnings``.

    Both default to ``DERIVED``. Give either one, to the constructor or to ``dataclasses.replace``,
    and the other follows. Repeats are dropped, and the notes come last.
    """

    diagnostics: Sequence[Diagnostic]
    warnings: Sequence[str]

    def __post_init__(self) -> None:
        found, texts = self.diagnostics, self.warnings
        if not found and not texts:  # a stream makes such values for every sample
            vars(self).update(diagnostics=(), warnings=DERIVED)
            return
        serious = [item for item in found if item.severity != "note"]
        if isinstance(found, _Derived) or not isinstance(texts, _Derived):
            coded = {item.message: item for item in serious}
            serious = [coded.get(text) or Diagnostic.of(UNCODED, text) for text in texts]
        notes = [item for item in found if item.severity == "note"]
        settled = tuple(dict.fromkeys(serious + notes))
        vars(self).update(diagnostics=settled, warnings=_Derived(warnings_of(settled)))
