"""The three CalculiX models against records that other models of the same structures gave."""

import numpy as np
import pytest

import structkf as skf
from benchmarks.cases.solver_models import solver_case

pytestmark = pytest.mark.shared_data


@pytest.mark.parametrize(
    ("name", "lowest"), [("bracket", 294.58), ("panel", 140.93), ("frame", 8.1723)]
)
def test_the_true_force_gives_readings_of_the_recorded_size(shared_data, name, lowest):
    """The frequencies differ by up to 10 %, so the histories do too."""
    model, sensors, records, truth = solver_case(shared_data, name)
    assert model.frequencies[0] == pytest.approx(lowest, rel=1e-4)
    record, hit = records["normal"], truth["normal"]
    force = skf.Force("hit", hit.at, direction=hit.direction)
    system = skf.state_space(model, [*sensors, *hit.virtual], [force], record.sample_rate)
    measured, virtual = np.split(skf.response(system, hit.force), [len(sensors)], axis=1)
    assert np.linalg.norm(measured) == pytest.approx(np.linalg.norm(record.values), rel=0.15)
    np.testing.assert_allclose(virtual.std(axis=0), np.std([*hit.virtual.values()], 1), rtol=0.1)
