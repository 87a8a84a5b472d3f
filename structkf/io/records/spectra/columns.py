"""Frequency responses in a table: a column of frequencies, then real and imaginary parts."""

import numpy as np

from structkf.io.records.labels import complex_pairs, is_frequency_name
from structkf.io.records.spectra.response import FrequencyResponse, hertz_in, named_response
from structkf.io.records.table import Table, require_values
from structkf.units import factor_for


def table_responses(table: Table) -> list[FrequencyResponse]:
    """One for each pair of columns such as ``a1 real`` and ``a1 imag``."""
    axes = [
        i
        for i, (name, unit) in enumerate(zip(table.names, table.units, strict=True))
        if is_frequency_name(name) or factor_for(unit, "frequency")
    ]
    if not axes or not (pairs := complex_pairs(table.names)):
        return []
    blocks = []
    for block in table.blocks():
        blocks.append(block)
        require_values(sum(block.size for block in blocks))
    values = np.concatenate(blocks)
    lines = values[:, axes[0]] * hertz_in(table.units[axes[0]], "It")
    return [
        named_response(lines, values[:, i] + 1j * values[:, j], name or str(n), table.units[i])
        for n, (name, (i, j)) in enumerate(pairs.items())
    ]
