"""Which arrays are over frequency, and so are no record."""

from collections.abc import Mapping

import numpy as np

from structkf.io.records.arrays.variable import Variable, leaf_of, parent_of
from structkf.io.records.labels import is_frequency_name, mentions_time, split_label
from structkf.io.records.table import BLOCK_VALUES


def frequency_axes(found: Mapping[str, Variable]) -> dict[str, list[str]]:
    """Each rising vector that is named like a frequency, with the arrays of its length beside it.

    Where one of those is a time, the frequency is a channel, such as that of a sweep.
    """
    axes = {}
    for path, axis in found.items():
        name = split_label(leaf_of(path))[0]
        if not (is_frequency_name(name) and axis.is_series and len(axis.shape) == 1):
            continue
        beside = [
            other
            for other, variable in found.items()
            if other != path
            and parent_of(other) == parent_of(path)
            and (variable.is_series or variable.is_complex)
            and axis.shape[0] in variable.shape
        ]
        # A single letter is as likely a force or a deflection.
        is_sure = len(name) > 1 or any(found[other].is_complex for other in beside)
        if beside and is_sure and not any(mentions_time(leaf_of(other)) for other in beside):
            lines = axis.rows(slice(BLOCK_VALUES), 0)[:, 0]
            if (np.diff(lines) > 0).all():
                axes[path] = beside
    return axes
