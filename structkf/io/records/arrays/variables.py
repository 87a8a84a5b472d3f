"""A record from named arrays, as MAT, HDF5 and NumPy files hold them."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records.arrays.metadata import Metadata, names_in, units_in
from structkf.io.records.arrays.selection import choose, is_time, length_of, size_text, time_beside
from structkf.io.records.arrays.variable import Variable, leaf_of
from structkf.io.records.labels import Labels, read_labels
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table, require_size, row_ranges
from structkf.io.records.timebase.alignment import Signal, align


def table_of_variables(found: Mapping[str, Variable], options: ReadOptions, notes: Notes) -> Table:
    """The record's arrays side by side, with the names, units and rate that stand near them."""
    metadata = Metadata(found)
    chosen = choose(found, metadata, options, notes)
    notes.guesses["variable"] = chosen[0] if len(chosen) == 1 else list(chosen)
    require_size(0, len(chosen))
    timings = {path: metadata.timing(path, notes) for path in chosen}
    lengths = {path: length_of(found[path], options) for path in chosen}
    bases = {(timings[path].rate, timings[path].start, lengths[path]) for path in chosen}
    is_mixed = len(bases) > 1 and all(timing.rate for timing in timings.values())
    samples, timing = lengths[chosen[0]], timings[chosen[0]]
    if timing.rate is None:
        metadata.note_unused_rate(notes)
    if options.time_column is not False and not is_mixed:
        chosen = time_beside(found, chosen, samples, options, notes) + chosen
    axes, widths = {}, {}
    for path in chosen:
        shape, length = found[path].shape, lengths[path] if is_mixed else samples
        if length not in shape:
            raise InputError(f'"{path}" is {size_text(shape)}, but others have {length} samples.')
        axes[path] = (
            len(shape) - 1 if options.transpose and shape[-1] == length else shape.index(length)
        )
        if axes[path]:
            notes.guesses["transpose"] = True
        widths[path] = math.prod(shape) // length
        require_size(length, widths[path], in_memory=False)
    labels = labels_of(widths, metadata, options, notes)
    if is_mixed:
        require_size(max(lengths.values()), len(labels.names))
        columns = [(c, timings[p]) for p in chosen for c in found[p].rows(slice(None), axes[p]).T]
        signals = [
            Signal(name, unit, values, own.rate, own.start, source, own.source)
            for name, unit, source, (values, own) in zip(*labels, columns, strict=True)
        ]
        return align(signals, notes)

    def blocks() -> Iterator[Array]:
        for rows in row_ranges(samples, len(labels.names)):
            yield np.hstack([found[path].rows(rows, axes[path]) for path in chosen])

    return Table(blocks, *labels, timing)


def labels_of(
    widths: Mapping[str, int], metadata: Metadata, options: ReadOptions, notes: Notes
) -> Labels:
    """The names and units of the columns of these arrays, which have so many each."""
    titles, units, sources, bare = [], [], [], {}
    paths = list(widths)
    for path, width in widths.items():
        own, around = metadata.own(path), [] if is_time(path) else metadata.around(path)
        is_alone = sum(not is_time(other) for other in paths) == 1
        named = names_in(own + around * is_alone, width) or _titles(path, paths, width, is_alone)
        stated, place = units_in(own + around, width)
        if not (stated or is_time(path) or all(read_labels(named, [""] * width, Notes()).units)):
            bare[path] = width
        titles += named
        units += stated or [""] * width
        sources += [place] * width
        metadata.doubt_scale(path, notes)
    if options.units is None:
        metadata.doubt_si(bare, set(sources), notes)
    return read_labels(titles, units, notes, sources)


def _titles(path: str, paths: list[str], width: int, is_alone: bool) -> list[str]:
    """The columns of a lone matrix go by their numbers."""
    name = leaf_of(path) if sum(leaf_of(p) == leaf_of(path) for p in paths) == 1 else path
    return [name] if width == 1 else ["" if is_alone else f"{name}_{i}" for i in range(width)]
