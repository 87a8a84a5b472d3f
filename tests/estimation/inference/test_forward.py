"""The forward model and its derivatives, against closed forms and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

import structkf as skf
from benchmarks.cases.analytic import pinned_beam
from benchmarks.cases.as_built import simulated
from structkf.estimation.auto import Inference
from structkf.estimation.inference.forward.integration import Integrator
from structkf.estimation.inference.transient.jacobian import Jacobian


@given(st.floats(0.01, 0.3), st.floats(0.001, 0.2))
def test_a_mode_rings_after_a_pulse_as_the_pulses_transform_says(cycles, damping):
    pole, time, width = 2 * np.pi * cycles * (1j - damping), np.arange(100.0), 1.5
    pulse = np.exp(-(((time - 30) / width) ** 2) / 2)
    size = width * np.sqrt(2 * np.pi)
    exact = size * np.exp((pole * width) ** 2 / 2 + pole * (time[45:] - 30))
    response = Integrator(1.0).respond(np.array([pole]), pulse)[0][0]
    assert np.abs(response[45:] - exact).max() < 2e-3 * size


def beam_as_built():
    return simulated.beam(0).inputs


def simulated_hit(model, real, points, at):
    sensors = [skf.Accelerometer(f"a{i}", x) for i, x in enumerate(points)]
    hit = {skf.Force("f", at): skf.Hammer(peak=20, time=0.1, width=0.012)}
    record = skf.simulate(real, sensors, hit, sample_rate=1000, duration=0.4, snr=30)
    return model, sensors, record, list(hit)


def modes_alone():
    model = pinned_beam(10)
    real = model.updated(frequencies=1.03 * model.frequencies)
    return simulated_hit(model, real, [0.42, 1.07, 2.6], 1.3)


def damped_chain():
    model, real = (
        skf.modal_model(skf.Chain([1.0] * 4, [stiffness] * 4, [9.0, 1.0, 1.0, 1.0]))
        for stiffness in (3e4, 3.3e4)
    )
    return simulated_hit(model, real, [1, 3, 4], 2)


@pytest.mark.parametrize("inputs", [beam_as_built, modes_alone, damped_chain])
def test_the_jacobian_is_the_slope_of_the_response(inputs):
    h = replace(Inference.of(*inputs()).posterior.found.best.hypothesis, fixed=False)
    jacobian = Jacobian.of(h)
    step = 1e-4 * np.random.default_rng(0).standard_normal(jacobian.coefficients.shape[1])
    after, before = (h.amplitudes @ h.moved(sign * step).design for sign in (1, -1))
    slope = np.einsum("k,ikj,ijt->it", step, jacobian.coefficients, jacobian.series)
    assert skf.relative_error(slope.ravel(), (after - before).ravel() / 2) < 0.02
