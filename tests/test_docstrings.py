"""The public names document every argument, and their examples run."""

import doctest
import inspect
import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import structkf as skf
from tests.released import interface

ROOT = Path(__file__).parents[1]
EXPORTED = {
    f"{module.__name__}.{name}": value
    for module in (skf, skf.viz)
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name)) or inspect.isclass(value)
}


def promised_methods():
    """Those that a release promised, and those that the manual calls."""
    pages = [*ROOT.glob("docs/**/*.md"), *ROOT.glob("tutorials/*.py")]
    manual = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    called = set(re.findall(r"[.`](\w+)\(", manual))
    releases = [json.loads(p.read_text()) for p in ROOT.glob("tests/released/*/members.json")]
    for owner, cls in interface.classes().items():
        for name in called.union(*(release.get(owner, ()) for release in releases)):
            if not name.startswith("_") and is_ours(method := getattr(cls, name, None)):
                # An override keeps the arguments of the method that it overrides.
                first = [base for base in cls.__mro__ if name in vars(base)][-1]
                same = arguments(getattr(first, name)) == arguments(method)
                method = getattr(first, name) if same else method
                yield method.__qualname__, method


def is_ours(value):
    return inspect.isroutine(value) and getattr(value, "__module__", "").startswith("structkf")


def arguments(value):
    if inspect.isclass(value) and not is_ours(value.__init__):
        return set()
    return set(inspect.signature(value).parameters) - {"self"}


def entries(value):
    """The names under ``Args`` or ``Attributes``."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", inspect.getdoc(value), re.M)
    return set(re.findall(r"^    \*{0,2}(\w+): \S", "".join(sections), re.M))


def undocumented(value):
    """The arguments with no entry, here or in the docstring that this one refers to."""
    referred = re.findall(r"takes\s+the\s+arguments\s+of\s+``(\w+)``", inspect.getdoc(value))
    return arguments(value).difference(
        entries(value), *(entries(getattr(skf, n)) for n in referred)
    )


PUBLIC = EXPORTED | dict(sorted(promised_methods(), key=lambda pair: pair[0]))


def test_an_argument_that_is_only_mentioned_counts_as_missing():
    def scale(values, factor):
        """Multiply by ``factor``.

        Args:
            values: Numbers.
        """

    assert undocumented(scale) == {"factor"}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_each_argument_and_no_other(name):
    value = PUBLIC[name]
    assert not undocumented(value), "List these under Args, with their units and shapes."
    assert entries(value) <= arguments(value)
    if inspect.isroutine(value) and arguments(value):
        returned = inspect.signature(value).return_annotation is not None
        assert ("Returns:" in value.__doc__) == returned
    if name in EXPORTED and inspect.isfunction(value):
        assert ">>> " in value.__doc__, "Add an example."


def run_examples(value, names):
    """The names that the examples leave behind."""
    test = doctest.DocTestParser().get_doctest(value.__doc__, names, value.__name__, None, None)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append, clear_globs=False)
    assert not outcome.failed, "".join(report)
    return test.globs


@pytest.fixture
def usual_printing():
    """Importing pyYeti, as other tests do, makes numpy print in its old way."""
    with np.printoptions(legacy=False):
        yield


def test_the_examples_give_what_they_show(tmp_path, monkeypatch, usual_printing):
    monkeypatch.chdir(tmp_path)
    shared, failures = run_examples(skf, {}), []
    for value in PUBLIC.values():
        try:
            run_examples(value, shared)
        except AssertionError as failure:
            failures.append(str(failure))
        plt.close("all")
    assert not failures, "\n".join(failures)
