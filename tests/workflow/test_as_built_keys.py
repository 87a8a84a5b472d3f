import numpy as np
import pytest

import structkf as skf
from structkf.workflow.simulating import simulate_case

BEAM = """
data.sample_rate = 2000
modes = { count = 3, damping = 0.01 }
forces = [{ name = "f", at = 0.4, position_tolerance = 0.005 }]
[[sensors]]
name = "a"
quantity = "acceleration"
at = 0.2
channel = 1
mass = 0.01
delay = 0.0003
high_pass = 0.5
position_tolerance = 0
gain_tolerance = 0.03
[structure]
kind = "beam"
length = 1
width = 0.03
height = 0.005
material = "steel"
"""
PLATE = '[structure]\nkind = "plate"\nsize = [0.4, 0.3]\nthickness = 0.002\nmaterial = "steel"\n'


@pytest.fixture
def case(tmp_path):
    def read(text):
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        return skf.read_case(tmp_path / "case.toml")

    return read


def test_supports_joints_and_facts_reach_the_values(case):
    found = case(
        BEAM + 'supports = [{ rotational_stiffness = 300, stiffness = 1e6 }, "free"]\n'
        "joints = [{ start = 0.3, end = 0.4 }, { start = 0.6, end = 0.7, stiffness = 0.2 }]"
    )
    assert found.model.body.supports == (skf.ElasticSupport(300, 1e6), "free")
    assert found.model.body.joints == (skf.Joint(0.3, 0.4), skf.Joint(0.6, 0.7, 0.2))
    facts = {"mass": 0.01, "delay": 3e-4, "high_pass": 0.5, "gain_tolerance": 0.03}
    assert found.sensors == (skf.Sensor("a", 0.2, channel=1, position_tolerance=0, **facts),)
    assert found.forces == (skf.Force("f", 0.4, position_tolerance=0.005),)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("{ rotational_stiffness = 40 }", skf.ElasticSupport(40)),
        (
            '{ left = { rotational_stiffness = 40 }, top = "pinned" }',
            {"left": skf.ElasticSupport(40), "top": "pinned"},
        ),
    ],
)
def test_edges_are_one_elastic_support_or_a_table_of_supports(case, text, edges):
    tables = case(f"{PLATE}edges = {text}").tables
    assert tables.structure.build().edges == edges
    assert "40" in str(tables.model_dump()["structure"]["edges"])


def test_a_simulation_uses_the_true_structure_and_sensors(case):
    found = case(
        BEAM + "[simulation]\nduration = 0.2\nmodes.max_frequency = 800\n"
        'structure = { height = 0.0049, supports = [{ rotational_stiffness = 300 }, "pinned"] }\n'
        'sensors = [{ name = "a", at = 0.21, mass = 0.02, gain = 1.04 }]\n'
        'signals = [{ kind = "hammer", peak = 9, time = 0.02, width = 0.003 }]'
    )
    section, supports = skf.Section.rectangle(0.03, 0.0049), [skf.ElasticSupport(300), "pinned"]
    beam = skf.Beam(1, section, skf.STEEL, supports=supports)
    expected = skf.simulate(
        skf.modal_model(beam, max_frequency=800, damping=0.01),
        [skf.Accelerometer("a", 0.21, mass=0.02, delay=3e-4, high_pass=0.5)],
        {skf.Force("f", 0.4): skf.Hammer(peak=9, time=0.02, width=0.003)},
        sample_rate=2000,
        duration=0.2,
    )
    record, _ = simulate_case(found, {})
    np.testing.assert_allclose(record.values[:, ::-1], expected.values * [1.04, 1], atol=1e-9)
    assert found.model.mode_count == 3 and found.model.body.supports == ("pinned", "pinned")


def test_keys_left_out_do_not_change_what_a_batch_knows_a_case_by(case):
    dump = case(BEAM.replace("mass = 0.01\n", "")).tables.model_dump()
    assert "joints" not in dump["structure"] and dump["structure"]["segments"] == []
    assert "mass" not in dump["sensors"][0] and dump["sensors"][0]["delay"] == 3e-4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLATE + "edges = { rotational_stifness = 4 }", 'Did you mean "rotational_stiffness"'),
        (PLATE + "edges = { stiffness = 4 }", 'edges needs the key "rotational_stiffness"'),
        (PLATE + "edges = { left = 40 }", "edges left must be a name .* rotational_stiffness = 40"),
        (PLATE + 'edges = { left = "clampd" }', 'edges left cannot be "clampd". Did you mean'),
        (PLATE + "edges.top.rotational_stiffness = -1", "top rotational_stiffness must be zero or"),
        (BEAM + 'supports = ["fre", "free"]', 'supports entry 1 cannot be "fre". Did you mean'),
        (BEAM + "joints = [{ start = 0.3 }]", r'joints\]\] entry 1 needs the key "end"'),
        (BEAM.replace("0.03\n[", "3\n["), "It is a share"),
        (BEAM.replace('"f",', '"f", kind = "moment",'), 'needs kind = "force"'),
        (BEAM + "[simulation.structure]\nhight = 1", 'structure has no key "hight". Did you mean'),
        (BEAM + "[simulation.structure]\nheight = 0", r"\[simulation\] structure height must be"),
        (BEAM + '[simulation]\nsensors = [{ name = "b" }]', 'names no sensor "b"'),
        (BEAM + '[simulation]\nsensors = [{ name = "a" }, { name = "a" }]', '"a" twice'),
    ],
)
def test_a_mistake_is_named(case, text, message):
    with pytest.raises(skf.InputError, match=message):
        simulate_case(case(text), {})
