"""Matching diagnostics by their codes. ``facts`` are names and numbers that a message must give."""

from contextlib import contextmanager

import pytest

from structkf.diagnostics import CATALOGUE, from_warning
from structkf.errors import StructkfWarning


def codes(value):
    return [found.code for found in value.diagnostics]


def said(value, code, *facts):
    return _among(value.diagnostics, code, facts)


@contextmanager
def raises_warning(code, *facts):
    with pytest.warns(StructkfWarning) as caught:
        yield
    found = [from_warning(warning.message) for warning in caught]
    assert _among(found, code, facts), found


def _among(diagnostics, code, facts):
    assert code in CATALOGUE, "A misspelt code would pass every test that expects none."
    messages = [found.message for found in diagnostics if found.code == code]
    return any(all(fact in message for fact in facts) for message in messages)
