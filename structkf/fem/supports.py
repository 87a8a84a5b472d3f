"""The conditions that a support can have."""

from structkf.errors import InputError, suggest

# Whether each condition holds the deflection, and the slope across the support.
CONDITIONS = {
    "pinned": (True, False),
    "clamped": (True, True),
    "free": (False, False),
    "sliding": (False, True),
}


def require_condition(condition: object) -> str:
    """``condition``, checked to be one of ``CONDITIONS``."""
    if not isinstance(condition, str) or condition not in CONDITIONS:
        raise InputError(
            f'A support cannot be "{condition}". {suggest(str(condition), CONDITIONS)}'
        )
    return condition
