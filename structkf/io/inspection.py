"""What structkf understands of a file, in values that JSON can hold."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from structkf.diagnostics import as_keys
from structkf.io.describe import describe_model_file
from structkf.io.records.assembly import Plan
from structkf.io.records.errors import existing_file, reading
from structkf.io.records.formats.registry import is_universal
from structkf.io.records.options import ReadOptions
from structkf.io.records.read import survey
from structkf.io.records.table import BLOCK_VALUES, FrequencyResponsesError, NotARecordError
from structkf.io.records.text.encoding import first_bytes
from structkf.units import parse_unit


def inspect_file(path: str | os.PathLike[str], **options: Any) -> dict[str, Any]:
    """Describe a record, frequency responses, a mesh, matrices, modes or a stored value.

    Args:
        path: The file.
        **options: Those of ``read_record``.

    Returns:
        Plain values. ``kind`` says what the file is, and ``diagnostics`` and ``warnings`` what is
        doubtful. A record's ``guesses`` are named after the options that override them, and its
        ``sample_rate_source`` and each channel's ``unit_source`` say where in the file those stand.

    Raises:
        InputError: If the file cannot be read as any of these.

    Examples:
        >>> skf.write_record(record, "hit.csv")
        >>> skf.inspect_file("hit.csv")["kind"]
        'record'
    """
    file, chosen = existing_file(path), ReadOptions.of(options)
    # A universal file often holds the test geometry beside its functions, which then come first.
    if not chosen.given and not _is_universal(file) and (model := describe_model_file(file)):
        return model
    try:
        plan = survey(file, chosen)
    except FrequencyResponsesError:
        return _describe_responses(file, chosen)
    except NotARecordError:
        if model := describe_model_file(file):
            return model
        raise
    with reading(str(file)):
        return _describe_record(plan)


def _is_universal(file: Path) -> bool:
    with reading(str(file)):
        return is_universal(first_bytes(file))


def _describe_record(plan: Plan) -> dict[str, Any]:
    count = len(plan.names)
    least, greatest, missing = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, int)
    for chunk in plan.chunks(BLOCK_VALUES // count):
        values = np.where(np.isfinite(chunk.values), chunk.values, np.nan)
        least = np.fmin(least, np.fmin.reduce(values))
        greatest = np.fmax(greatest, np.fmax.reduce(values))
        missing += np.isnan(values).sum(axis=0)
    channels = [
        {
            "name": name,
            "unit": unit,
            "unit_source": plan.unit_sources[i] if unit else "not stated: taken as SI",
            "quantity": known.quantity if (known := parse_unit(unit)) else None,
            "minimum": None if np.isnan(least[i]) else float(least[i]),
            "maximum": None if np.isnan(greatest[i]) else float(greatest[i]),
            "missing": int(missing[i]),
        }
        for i, (name, unit) in enumerate(zip(plan.names, plan.units, strict=True))
    ]
    return {
        "kind": "record",
        "channels": channels,
        "samples": plan.samples,
        "sample_rate": plan.rate,
        "sample_rate_source": plan.timing.source if plan.rate else None,
        "start": float(plan.start),
        "duration": plan.samples / plan.rate if plan.rate else None,
        "guesses": plan.notes.guesses,
        **as_keys(plan.notes.diagnostics),
    }


def _describe_responses(file: Path, options: ReadOptions) -> dict[str, Any]:
    from structkf.io.records.frequency_responses import read_frequency_responses

    found = read_frequency_responses(file, dataset=options.dataset, encoding=options.encoding)
    words = ("name", "response", "reference", "response_quantity", "reference_quantity")
    return {
        "kind": "frequency responses",
        "responses": [
            {word: getattr(response, word) for word in words}
            | {"lines": len(response.frequencies), "band": response.frequencies[[0, -1]].tolist()}
            for response in found
        ],
        **as_keys([item for response in found for item in response.diagnostics]),
    }
