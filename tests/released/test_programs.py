"""A program written for a release keeps working. Additions pass; removals and changes fail."""

import json
from pathlib import Path

import pytest

from tests.released import interface, outputs

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def lost(path, current):
    released = json.loads(path.read_text())
    gone = {name: set(items) - set(current.get(name, ())) for name, items in released.items()}
    return {name: sorted(items) for name, items in gone.items() if items}


@each_release
def test_every_name_and_every_member_that_the_manual_named_is_there(release):
    current = {name: interface.members(cls) for name, cls in interface.classes().items()}
    assert not lost(release / "members.json", current | {"structkf": interface.exported()})


@each_release
def test_every_call_flag_and_case_key_means_what_it_did(release):
    released, current = (
        json.loads((release / "signatures.json").read_text()),
        interface.signatures(),
    )
    assert not released.keys() - current.keys()
    faults = {name: interface.broken(texts, current[name]) for name, texts in released.items()}
    assert not {name: found for name, found in faults.items() if found}


@each_release
def test_every_output_keeps_its_keys_and_columns(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not lost(release / "outputs.json", outputs.written())


@pytest.mark.parametrize(
    ("later", "breaks"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a, b=1, new=0, *, c=2, newer=0, **more: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda a, b=1: 0, True),
        (lambda renamed, b=1, *, c=2: 0, True),
        (lambda a, new=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, b=1, *, c=3: 0, True),
        (lambda a, b=1, *, c=2, new: 0, True),
    ],
)
def test_the_guard_tells_an_addition_from_a_break(later, breaks):
    released = interface.parameters(lambda a, b=1, *, c=2: 0)
    assert bool(interface.broken(released, interface.parameters(later))) == breaks
