"""Channels as a logger stores them: in groups, with a step of their own or a channel of times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structkf._values import Array
from structkf.errors import InputError, suggest
from structkf.io.records.labels import is_clock
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table, Timing, require_size
from structkf.io.records.timebase.alignment import Signal, align, on_clock, on_times
from structkf.io.records.timebase.fit import rates_agree
from structkf.units import factor_for


def choose_channels(listed: Sequence[tuple[str, str, str]], options: ReadOptions) -> list[int]:
    """Which of these (group, name, unit) are asked for, with the time channels of their groups."""
    groups = dict.fromkeys(group for group, _, _ in listed)
    if options.group is not None and options.group not in groups:
        raise InputError(f'It has no group "{options.group}". ' + suggest(options.group, groups))
    within = {i: entry for i, entry in enumerate(listed) if options.group in (None, entry[0])}
    if not within:
        raise NotARecordError("It has no channel of numbers.")
    chosen = []
    for wanted in options.chosen:
        found = [i for i, (group, name, _) in within.items() if wanted in (name, f"{group}/{name}")]
        if not found:
            known = (name for _, name, _ in within.values())
            raise InputError(f'It has no channel "{wanted}". ' + suggest(str(wanted), known))
        chosen += found
    if chosen and options.time_column is None and not any(is_clock(*listed[i][1:]) for i in chosen):
        used = {listed[i][0] for i in chosen}
        chosen += [i for i, entry in within.items() if entry[0] in used and is_clock(*entry[1:])]
    return chosen or list(within)


def table_of_signals(signals: Sequence[Signal], options: ReadOptions, notes: Notes) -> Table:
    """The channels on one time base, whichever way each has its own."""
    clocks = [s for s in signals if is_clock(s.name, s.unit)]
    channels = [s for s in signals if s not in clocks]
    is_named = options.time_column is not None and (clocks or options.time_column is not False)
    if is_named or not channels or not (clocks or any(s.rate for s in channels)):
        return _side_by_side(_told_apart(signals))
    served = [_clock_of(signal, signals, clocks) for signal in channels]
    channels = _told_apart(channels)
    if served[0] is not None and len(set(served)) == 1:
        return _side_by_side([served[0], *channels])
    timed = [
        s if clock is None else on_clock(s, clock, options, notes)
        for s, clock in zip(channels, served, strict=True)
    ]
    # A single value, such as a gain, has no rate of its own.
    fastest = max(timed, key=lambda s: s.rate or 0.0)
    return align([replace(s, rate=fastest.rate) if len(s.values) == 1 else s for s in timed], notes)


def table_of_stamped(
    stamped: Sequence[tuple[Signal, Array]], options: ReadOptions, notes: Notes
) -> Table:
    """Channels that each come with the time of every sample, in seconds.

    Those that were not sampled evenly, such as events, are left out unless they were asked for.
    """
    signals, refusals = [], []
    for signal, (_, time) in zip(_told_apart([s for s, _ in stamped]), stamped, strict=True):
        try:
            signals.append(on_times(signal, time, notes))
        except InputError as error:
            refusals.append((signal.name, error))
    if refusals and (options.chosen or not signals):
        raise InputError(f'The channel "{refusals[0][0]}" cannot be used. {refusals[0][1]}')
    if refusals:
        listed = ", ".join(f'"{name}"' for name, _ in refusals[:8]) + ", ..." * (len(refusals) > 8)
        notes.warn("content-skipped", f"Channels with no even time base were left out: {listed}.")
    return align(signals, notes)


def _told_apart(signals: Sequence[Signal]) -> list[Signal]:
    if len({s.name for s in signals}) == len(signals):
        return list(signals)
    return [replace(s, name=f"{s.group}/{s.name}") if s.group else s for s in signals]


def _clock_of(signal: Signal, signals: Sequence[Signal], clocks: list[Signal]) -> Signal | None:
    """The time channel that serves a signal: at best in its group, of its length, and before it."""

    def nearness(clock: Signal) -> tuple[bool, bool, int]:
        place = signals.index(clock)
        before = place if place < signals.index(signal) else -place
        return clock.group == signal.group, len(clock.values) == len(signal.values), before

    if not clocks:
        return None
    clock = max(clocks, key=nearness)
    is_beside, is_as_long, _ = nearness(clock)
    if signal.rate is None:
        return clock if is_beside or is_as_long or len(clocks) == 1 else None
    span = (clock.values[-1] - clock.values[0]) * (factor_for(clock.unit, "time") or 1.0)
    agrees = span > 0 and rates_agree((len(clock.values) - 1) / span, signal.rate)
    # A step that all channels state alike is a header, which their own times overrule.
    is_header = is_beside and all(s.rate == signal.rate for s in signals if s not in clocks)
    return clock if is_as_long and (agrees or is_header) else None


def _side_by_side(signals: Sequence[Signal]) -> Table:
    longest = max(len(s.values) for s in signals)
    require_size(longest, len(signals))
    values = np.full((longest, len(signals)), np.nan)
    for i, signal in enumerate(signals):
        values[: len(signal.values), i] = signal.values
    stated = {s.rate: s.rate_source for s in signals if s.rate}
    rate, source = stated.popitem() if len(stated) == 1 else (None, "")
    return Table(
        lambda: [values],
        [s.name for s in signals],
        [s.unit for s in signals],
        [s.unit_source for s in signals],
        Timing(rate, 0.0, source),
    )
