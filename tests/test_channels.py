import tomllib
from dataclasses import replace

import pytest

import structkf as skf

FACTS = {
    "mass": 0.01,
    "delay": 2.7e-4,
    "high_pass": 0.5,
    "position_tolerance": 0.0,
    "gain_tolerance": 0.04,
}


def test_what_is_known_of_a_channel_survives_changes_and_saving(tmp_path):
    channels = skf.Accelerometer("a", 0.1, **FACTS), skf.Force("f", 0.2, position_tolerance=0.005)
    skf.save([replace(channel, at=0.3) for channel in channels], tmp_path / "channels.h5")
    sensor, force = skf.load(tmp_path / "channels.h5")
    assert {name: getattr(sensor, name) for name in FACTS} == FACTS
    assert force.position_tolerance == 0.005


def test_a_layout_writes_what_is_known_of_its_sensors():
    beam = skf.Beam(1, skf.Section.rectangle(0.03, 0.005), skf.STEEL, elements=12)
    model, fixed = (
        skf.modal_model(beam, count=3, damping=0.01),
        skf.Accelerometer("a", 0.3, **FACTS),
    )
    layout = skf.place_sensors(model, 2, loads=[skf.Force("f", 0.4)], fixed=[fixed])
    assert tomllib.loads(layout.to_toml())["sensors"][0].items() >= FACTS.items()


@pytest.mark.parametrize("name", FACTS)
@pytest.mark.parametrize("value", [-1, float("nan"), "heavy"])
def test_impossible_facts_are_refused(name, value):
    with pytest.raises(skf.InputError, match=f'The {name} of Sensor "a"'):
        skf.Accelerometer("a", 0.1, **{name: value})


def test_tolerances_are_checked():
    with pytest.raises(skf.InputError, match=r"write 0\.05 for 5 %"):
        skf.Accelerometer("a", 0.1, gain_tolerance=5)
    with pytest.raises(skf.InputError, match='position_tolerance of Force "f"'):
        skf.Force("f", 0.1, position_tolerance=-1)
