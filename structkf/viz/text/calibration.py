"""A calibration in words, for the terminal and for its page."""

import numpy as np

from structkf._values import Array, with_margin
from structkf.channels import Force
from structkf.estimation.inference.calibrated import CalibratedModel
from structkf.viz.text.places import where
from structkf.viz.text.wording import BAND, number


def headline(model: CalibratedModel) -> str:
    """How many records were used, and how many were not."""
    used = model.calibration.records
    out = sum(found.code == "record-left-out" for found in model.calibration.diagnostics)
    return f"Calibrated from {used} record{'s' * (used != 1)}" + f", with {out} left out" * bool(
        out
    )


def next_tap(model: CalibratedModel) -> str:
    """The place that would teach most, as exactly as a hand can hit it, or nothing."""
    if (at := model.calibration.next_tap) is None:
        return ""
    return where(model, Force("tap", tuple(np.round(at, 3) + 0.0)))


def frequency_table(model: CalibratedModel, earlier: CalibratedModel | None) -> list[list[str]]:
    """The heads, and a row for each mode. Before is as drawn, or in the ``earlier`` calibration."""
    before = (earlier or model.calibration.family.drawn).frequencies
    was = _cells(before, earlier.calibration.frequency_std if earlier else None)
    now = _cells(model.frequencies, model.calibration.frequency_std)
    heads = ["Mode", f"{'Before' if earlier else 'As drawn'} (Hz)", "Calibrated (Hz)"]
    rows = [[*heads, "Change (%)", "Damping (%)"]]
    for i, (old, new) in enumerate(zip(before, model.frequencies, strict=False)):
        change = f"{100 * (new / old - 1):+.2f}" if old else "-"
        rows.append([str(i + 1), was[i], now[i], change, number(100 * model.damping_ratios[i])])
    return rows


def _cells(frequencies: Array, std: Array | None) -> list[str]:
    spreads = np.zeros_like(frequencies) if std is None else std
    return [
        with_margin(value, BAND * spread).replace("+-", "±") if spread else number(value, 5)
        for value, spread in zip(frequencies, spreads, strict=True)
    ]
