"""Named arrays, and which of them form the record."""

from collections.abc import Mapping

from structkf.errors import InputError, suggest
from structkf.io.records import labels
from structkf.io.records.arrays.metadata import Metadata, timing_of
from structkf.io.records.arrays.spectra import frequency_axes
from structkf.io.records.arrays.variable import Variable, is_within, leaf_of, parent_of
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import FrequencyResponsesError, NotARecordError, Notes

_FEWEST_SAMPLES = 8


def is_time(path: str) -> bool:
    """Whether the name can only mean time."""
    return labels.is_time_name(labels.split_label(leaf_of(path))[0])


def size_text(shape: tuple[int, ...]) -> str:
    """A shape as messages write it."""
    return "no plain array" if 0 in shape else " x ".join(map(str, shape or (1,)))


def _listing(found: Mapping[str, Variable]) -> str:
    listed = [
        f'"{path}" ({size_text(v.shape)})' for path, v in found.items() if not path.endswith("/")
    ]
    return ", ".join(listed[:12]) + ", ..." * (len(listed) > 12) or "no arrays"


def length_of(variable: Variable, options: ReadOptions) -> int:
    """The number of samples, which lie along the longer axis unless told otherwise."""
    if options.transpose is None:
        return max(variable.shape)
    return variable.shape[-1 if options.transpose else 0]


def _path(name: str | int, found: Mapping[str, Variable]) -> str:
    """MATLAB users write ``run.data`` for ``run/data``."""
    path = str(name).strip("/")
    return path if any(is_within(other, path) for other in found) else path.replace(".", "/")


def choose(
    found: Mapping[str, Variable], metadata: Metadata, options: ReadOptions, notes: Notes
) -> list[str]:
    """The paths of the arrays that were asked for, or else of those that form the record."""
    if options.chosen:
        return _chosen(found, metadata, options)
    chosen = _guessed(found, metadata, options)
    length = length_of(found[chosen[0]], options)
    for path, variable in found.items():
        if variable.is_complex and length in variable.shape:
            notes.warn("content-skipped", f'"{path}" is complex, and was left out.')
    return chosen


def _chosen(found: Mapping[str, Variable], metadata: Metadata, options: ReadOptions) -> list[str]:
    chosen = []
    for name in options.chosen:
        path = _path(f"{options.group}/{name}" if options.group else name, found)
        if path not in found:
            inner = {p: v for p, v in found.items() if is_within(p, path)}
            if not inner:
                raise InputError(f'It has no variable "{name}". ' + suggest(path, found))
            chosen += _guessed(inner, metadata, options)
        elif found[path].is_series:
            chosen.append(path)
        elif found[path].is_complex and any(
            path in near for near in frequency_axes(found).values()
        ):
            raise FrequencyResponsesError(f'"{name}" is a spectrum, not a record over time.')
        else:
            raise InputError(f'"{name}" is no vector or matrix of real numbers.')
    return chosen


def _guessed(found: Mapping[str, Variable], metadata: Metadata, options: ReadOptions) -> list[str]:
    """The arrays of one length in one group, where no other set could be meant."""
    group = _path(options.group or "", found)
    if not any(is_within(path, group) for path in found) and group:
        raise InputError(
            f'It has no group "{group}". ' + suggest(group, set(map(parent_of, found)))
        )
    spectra = frequency_axes({path: v for path, v in found.items() if is_within(path, group)})
    over_frequency = {path for axis, beside in spectra.items() for path in (axis, *beside)}
    sets: dict[tuple[str, int], list[str]] = {}
    for path, variable in found.items():
        if path in over_frequency:
            continue
        if is_within(path, group) and variable.is_series and not is_time(path):
            length = length_of(variable, options)
            if length >= _FEWEST_SAMPLES and variable.shape != (length, length):
                sets.setdefault((parent_of(path), length), []).append(path)
    if spectra and not sets:
        has_phase = any(found[path].is_complex for path in over_frequency)
        raise (FrequencyResponsesError if has_phase else NotARecordError)(
            f'It is a spectrum over "{next(iter(spectra))}", not a record over time.'
        )
    if not sets:
        raise NotARecordError(
            f"It holds {_listing(found)}, but no real vector or oblong matrix of {_FEWEST_SAMPLES} "
            "samples or more. Name the variable to read a smaller one. MATLAB tables and other "
            "objects must be saved as arrays."
        )
    series = sorted((path for paths in sets.values() for path in paths), key=list(found).index)
    if len(set(map(parent_of, series))) == 1 and all(
        timing_of(metadata.own(path), Notes()).rate for path in series
    ):
        return series
    longest = max(length for _, length in sets)
    rivals = [key for key in sets if key[1] > longest / 10]
    timed = [
        (parent, length)
        for parent, length in rivals
        if any(
            parent_of(path) == parent
            and v.shape == (length,)
            and labels.mentions_time(leaf_of(path))
            for path, v in found.items()
        )
    ]
    if len(timed or rivals) == 1:
        chosen = sets[(timed or rivals)[0]]
        if len(chosen) == 1 or timed or all(len(found[path].shape) == 1 for path in chosen):
            return chosen
    candidates = {path: found[path] for key in rivals for path in sets[key]}
    raise NotARecordError(
        f"It holds several arrays that could be the record: {_listing(candidates)}. Name the "
        "variable or the group."
    )


def time_beside(
    found: Mapping[str, Variable],
    chosen: list[str],
    samples: int,
    options: ReadOptions,
    notes: Notes,
) -> list[str]:
    """The time vector in the arrays' own group, or in the nearest group above."""
    wanted = options.time_column
    beside = [
        path
        for path, variable in found.items()
        if variable.is_series
        and is_within(chosen[0], parent_of(path))
        and (wanted in (path, leaf_of(path)) if isinstance(wanted, str) else is_time(path))
    ]
    fitting = [path for path in beside if found[path].shape == (samples,)]
    for path in beside[: not fitting]:
        size = size_text(found[path].shape)
        notes.warn(
            "time-column-guessed",
            f'"{path}" has {size} values for {samples} samples, and was not used as time.',
        )
    if not fitting or set(fitting) & set(chosen):
        return []
    return [max(fitting, key=lambda path: (path.count("/"), leaf_of(path) != "T"))]
