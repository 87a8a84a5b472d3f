"""What FRF inversion does not do, each with a method that does."""

from collections.abc import Iterable

from structkf.errors import InputError
from structkf.statespace.build import Model, is_nonlinear

FRF_INVERSION = "frf-inversion"
# The arguments of ``estimate``, and keys of the case file, that serve a filter only.
FILTER_SETTINGS = {
    "smooth": 'uses the whole record already. Leave smooth out, or name "akf", "gdf" or "mvu"',
    "tuning": 'chooses its own regularisation. Leave tuning out, or name a filter such as "akf"',
    "discretization": (
        'needs no time steps. Leave discretization out, or name a filter such as "akf"'
    ),
}


def refuse_inapplicable(model: Model, given: Iterable[str]) -> None:
    """Refuse a non-linear chain, and the first of the settings and options that are ``given``."""
    if is_nonlinear(model):
        raise InputError(
            f'"{FRF_INVERSION}" needs a linear structure, as a non-linear chain has no FRF. Use '
            '"auto" or "akf", or pass the chain\'s modal_model if its motion is small.'
        )
    for name in given:
        other = '"auto"' if name == "prior" else 'a filter such as "akf"'
        reason = f'has no option "{name}". Leave it out, or name {other}'
        raise InputError(f'The method "{FRF_INVERSION}" {FILTER_SETTINGS.get(name, reason)}.')
