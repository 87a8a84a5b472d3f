"""Virtual sensors and fields, against sensors that the estimate never saw."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.cases.loadings import HIT, plate_trial
from structkf.channels import Sensor
from structkf.errors import InputError
from structkf.estimation.run import estimate
from structkf.estimation.virtual import (
    modal_motion_of,
    response_field,
    virtual_histories,
    virtual_sensor,
)
from structkf.filters.estimate import Estimate
from structkf.filters.metrics import relative_error
from structkf.statespace.build import state_space
from structkf.statespace.response import response, state_history

QUANTITIES = ("displacement", "velocity", "acceleration", "strain")
POINT = (0.1, 0.3)  # a node of the mesh
HIDDEN = [Sensor(quantity, POINT, quantity=quantity) for quantity in QUANTITIES]


@cache
def estimated():
    return estimate(*plate_trial(HIT, duration=0.2).inputs, virtual=HIDDEN)


@pytest.mark.parametrize("index", range(4))
def test_virtual_sensors_read_what_real_ones_would_have(index):
    truth = plate_trial(HIT, sensors=HIDDEN, snr=300, duration=0.2).record.values[:, index]
    listed, later = estimated().virtual[index], virtual_sensor(estimated(), HIDDEN[index])
    ringing = slice(500, None)  # while the force acts, strain lacks the modes left out
    assert relative_error(listed.values[ringing], truth[ringing]) < 0.02
    assert relative_error(later.values, listed.values) < 1e-3
    acting = slice(400, 425)
    assert (np.abs(listed.values - truth) < 3 * listed.std)[acting].all()
    assert (np.abs(listed.values - truth) < 3 * listed.std)[ringing].mean() > 0.8
    assert listed.std[ringing].max() < 0.02 * np.abs(truth).max()
    assert 0.3 < later.std[0] / listed.std[ringing].max() < 10


@pytest.mark.parametrize("sensor", HIDDEN)
def test_a_field_holds_the_virtual_sensor_at_its_node(sensor):
    result = estimated()
    node = np.linalg.norm(result.model.body.coordinates - POINT, axis=1).argmin()
    history = virtual_sensor(result, sensor)
    for sample in (420, -1):
        values, std = response_field(result, sensor.quantity, sample)
        assert values[node] == pytest.approx(history.values[sample], rel=1e-9, abs=0)
        assert std[node] == pytest.approx(history.std[sample], rel=1e-9, abs=0)


@pytest.mark.parametrize("scheme", ["zoh", "foh", "generalized-alpha"])
def test_any_estimates_states_give_the_simulated_response(scheme):
    trial = plate_trial(HIT, duration=0.1)
    model, u = trial.model, trial.truth
    system = state_space(model, trial.sensors, trial.loads, 8192, scheme)
    states = state_history(system, u, np.zeros(system.state_count))[0]
    found = Estimate(forces=u, force_std=0 * u, innovations=u, states=states)
    expected = response(state_space(model, HIDDEN, trial.loads, 8192, scheme), u)
    histories = virtual_histories(model, system, found, HIDDEN, trial.record.time, None, scheme)
    motion, shapes = modal_motion_of(model, system, found), model.sensor_shapes(HIDDEN)
    for i, modal in enumerate((motion.displacement, motion.velocity, motion.acceleration)):
        assert relative_error(histories[i].values, expected[:, i]) < 1e-9
        assert relative_error(modal @ shapes[i], expected[:, i]) < 0.02


def test_fields_need_a_modal_motion_and_a_sample_of_the_record():
    with pytest.raises(InputError, match="no modal motion"):
        response_field(replace(estimated(), motion=None), "strain", 0)
    with pytest.raises(InputError, match="samples"):
        response_field(estimated(), "strain", 10**6)
