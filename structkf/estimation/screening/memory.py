"""Refusing a record that would not fit, since the system would end the process without a word."""

from structkf._memory import available_memory
from structkf.errors import EstimationError

_WINDOW = 2e7  # numbers that the fit of one window holds


def require_memory(samples: int, *, sensors: int, states: int = 0, loads: int = 0) -> None:
    """Refuse a record unless its histories fit, and the matrices of one window.

    Each history counts as often as it was measured to be held at the estimate's peak.
    """
    numbers = samples * (24 * sensors + 6 * states + 6 * loads) + _WINDOW
    needed, free = 8.0 * numbers, available_memory()
    if needed > free:
        fitting = int(float(f"{0.8 * samples * free / needed:.1g}"))
        raise EstimationError(
            f"Estimating {samples:,} samples at once needs about {needed / 1e9:.3g} GB of memory, "
            f"and {free / 1e9:.3g} GB is free. Cut the record into parts of about {fitting:,} "
            'samples, resample it to a lower rate, or stream it through a filter such as "akf".'
        )
