"""Frequency responses as complex arrays beside a vector of frequencies, or as Testlab's."""

from collections.abc import Iterator, Mapping

import numpy as np

from structkf.io.records.arrays.metadata import Metadata, units_in
from structkf.io.records.arrays.spectra import frequency_axes
from structkf.io.records.arrays.variable import Variable, leaf_of
from structkf.io.records.arrays.variables import labels_of
from structkf.io.records.labels import split_label
from structkf.io.records.layouts import testlab
from structkf.io.records.options import ReadOptions
from structkf.io.records.spectra.response import FrequencyResponse, hertz_in, named_response
from structkf.io.records.table import Notes, require_values


def array_responses(
    found: Mapping[str, Variable], options: ReadOptions
) -> Iterator[FrequencyResponse]:
    """Each column of each complex array, or of those that ``dataset`` names."""
    chosen = [str(name).replace(".", "/") for name in options.chosen]
    for block in testlab.blocks(found, Notes()):
        if np.iscomplexobj(block.values) and block.path in (chosen or [block.path]):
            lines = block.start + block.increment * np.arange(len(block.values))
            lines *= hertz_in(block.axis_unit, f'"{block.path}"')
            for i, name in enumerate(block.names):
                yield named_response(lines, block.values[:, i], name or str(i), block.unit)
    metadata = Metadata(found)
    for axis, beside in frequency_axes(found).items():
        count = found[axis].shape[0]
        paths = [p for p in beside if found[p].is_complex and p in (chosen or beside)]
        require_values(sum(2 * int(np.prod(found[path].shape)) for path in paths))
        arrays = [found[path].values().squeeze() for path in paths]
        tables = [(a if len(a) == count else a.T).reshape(count, -1) for a in arrays]
        widths = {path: table.shape[1] for path, table in zip(paths, tables, strict=True)}
        names, units, _ = labels_of(widths, metadata, options, Notes())
        name, unit = split_label(leaf_of(axis))
        unit = "".join(units_in(metadata.own(axis), 1)[0]) or unit
        unit = unit or "rad/s" * (name.lower() in ("w", "omega"))
        lines = found[axis].rows(slice(None), 0)[:, 0] * hertz_in(unit, f'"{axis}"')
        for i, values in enumerate(column for table in tables for column in table.T):
            yield named_response(lines, values, names[i] or str(i), units[i])
