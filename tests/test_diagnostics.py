import ast
import json
import re
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies as st

import structkf as skf
from structkf.diagnostics import CATALOGUE, Diagnostic, collected_warnings, warn
from structkf.io.summary import summarise
from tests.diagnosed import codes
from tests.io.examples import FIXTURES, beam_model, example_result

ROOT = Path(__file__).parents[1]
CLIPPED = Diagnostic.of("sensor-clipped", "It is clipped.")
STATIC = Diagnostic.of("static-force-unobservable", "No static force shows.")


def nodes():
    for path in (ROOT / "structkf").rglob("*.py"):
        if path != ROOT / "structkf" / "diagnostics.py":
            yield from ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def texts(node):
    found = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
    return {text for text in found if isinstance(text, str)}


def test_the_manual_lists_the_catalogue():
    manual = (
        (ROOT / "docs/reference/diagnostics.md").read_text(encoding="utf-8").split("## Codes")[1]
    )
    rows = re.findall(r"^\| `([a-z-]+)` \| (\w+) \| \S", manual, re.M)
    assert sorted(rows) == sorted(CATALOGUE.items())


def test_the_source_gives_every_code_and_no_warning_without_one():
    """Many warnings are rare, and a misspelt code must not wait for a user to find it."""
    written, given_to_calls = set(), set()
    for node in nodes():
        if isinstance(node, ast.Constant):
            written |= texts(node)
        if not isinstance(node, ast.Call):
            continue
        name = ast.unparse(node.func)
        assert name not in ("warnings.warn", "StructkfWarning"), ast.unparse(node)
        assert "warnings" not in [keyword.arg for keyword in node.keywords], ast.unparse(node)
        if name == "Diagnostic.of" or (name.split(".")[-1] == "warn" and len(node.args) == 2):
            given_to_calls |= texts(node.args[0])
    assert not given_to_calls - set(CATALOGUE)
    assert not set(CATALOGUE) - written


def test_a_note_is_in_the_diagnostics_and_not_in_the_warnings(tmp_path):
    result = replace(example_result(), diagnostics=[STATIC, CLIPPED, STATIC])
    skf.save(result, tmp_path / "result.h5")
    for copy in (result, skf.load(tmp_path / "result.h5"), deepcopy(result)):
        assert copy.diagnostics == (CLIPPED, STATIC)
        assert copy.warnings == ("It is clipped.",)
    summary = json.loads(json.dumps(summarise(result)))
    assert summary["warnings"] == ["It is clipped."]
    assert summary["diagnostics"] == [
        {"code": "sensor-clipped", "severity": "warning", "message": "It is clipped."},
        {"code": STATIC.code, "severity": "note", "message": "No static force shows."},
    ]


def test_a_result_saved_with_text_alone_keeps_its_warnings():
    result = skf.load(FIXTURES / "format-1.h5")["result"]
    assert result.warnings == ("Prüfung: a doubt",)
    assert result.diagnostics == (Diagnostic("uncoded", "warning", "Prüfung: a doubt"),)


def test_warnings_can_still_be_given_and_replaced_as_text():
    record = skf.Record([1.0], diagnostics=[CLIPPED, STATIC])
    more = replace(record, warnings=("Mine.", *record.warnings))
    assert codes(more) == ["uncoded", "sensor-clipped", STATIC.code]
    assert replace(record, warnings=()).diagnostics == (STATIC,)
    assert skf.Record([2.0], warnings=record.warnings).warnings == ("It is clipped.",)


_changes = st.one_of(
    st.fixed_dictionaries({"diagnostics": st.lists(st.sampled_from([CLIPPED, STATIC]))}),
    st.fixed_dictionaries({"warnings": st.lists(st.sampled_from(["Mine.", CLIPPED.message]))}),
    st.just({"start": 1.0}),
)


@settings(derandomize=True, deadline=None)
@given(st.lists(_changes, max_size=4))
def test_the_field_that_was_replaced_wins_and_the_other_follows(changes):
    record = skf.Record([1.0])
    for change in changes:
        before, record = record, replace(record, **change)
        for name in {"diagnostics", "warnings"} & set(change):
            assert set(getattr(record, name)) == set(change[name])
        if "start" in change:
            assert record.diagnostics == before.diagnostics
        serious = [found.message for found in record.diagnostics if found.severity == "warning"]
        assert list(record.warnings) == serious


def test_a_python_warning_has_its_code_and_points_at_its_cause():
    with pytest.warns(skf.StructkfWarning) as caught:
        warn("no-ffmpeg", "None here.", stacklevel=1)
    (warning,) = caught
    copy = deepcopy(warning.message)
    assert (copy.code, copy.severity, str(copy)) == ("no-ffmpeg", "warning", "None here.")
    assert warning.filename == __file__
    with collected_warnings() as raised:
        skf.Material(youngs_modulus=210e3, poisson_ratio=0.3, density=7850)
    assert [found.code for found in raised] == ["material-implausible"]


def test_a_check_gives_its_findings_as_diagnostics():
    loads = [skf.Force("f", 0.3), skf.Force("g", 0.6)]
    sensor = skf.Accelerometer("a", 0.3)
    check = skf.check_layout(beam_model(), [sensor], loads, sample_rate=1000)
    assert check.as_dict()["diagnostics"][0]["code"] == codes(check)[0] == "loads-inseparable"
    alone = skf.check_layout(beam_model(), [sensor], loads[:1], sample_rate=1000)
    assert (STATIC.code, "note") in [(found.code, found.severity) for found in alone.diagnostics]
    for found in (*check.diagnostics, *alone.diagnostics):
        assert found.severity == CATALOGUE[found.code]
