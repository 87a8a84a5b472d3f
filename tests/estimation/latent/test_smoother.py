"""The block smoother and its parts, against dense algebra and plain simulation."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.fft import dct
from scipy.linalg import block_diag

from benchmarks.cases.analytic import pinned_beam
from structkf.channels import Accelerometer, Force, StrainGauge
from structkf.errors import InputError
from structkf.estimation.latent.atoms import Atoms, Band, pulse
from structkf.estimation.latent.blocks import Blocks, block_outputs
from structkf.estimation.latent.envelopes import pooled
from structkf.estimation.latent.modes import Modes
from structkf.estimation.latent.smoother import Disturbances, smooth
from structkf.estimation.latent.spectral import Spectra, SteadyFit
from structkf.estimation.latent.spread import Spread
from structkf.statespace.build import state_space
from structkf.statespace.response import response
from structkf.statespace.system import StateSpace

SENSORS = [Accelerometer("a", 0.4), StrainGauge("s", 1.3)]
LOADS = [Force("f", 0.9), Force("g", 2.0)]
BEAM = state_space(pinned_beam(4), SENSORS, LOADS, 100, "zoh")
FREE_MASS = StateSpace([[1, 0.1], [0, 1]], [[0.005], [0.1]], [[1, 0]], [[0]])
DELAY = StateSpace(np.eye(2, k=1), [[0], [1]], [[1, 0]], [[0]])


@pytest.mark.parametrize("system", [BEAM, FREE_MASS, DELAY])
def test_modes_respond_as_the_system_does_even_if_it_is_defective(system):
    u = np.random.default_rng(0).standard_normal((50, system.input_count))
    modes = Modes.of(system, len(u))
    y = block_outputs(modes, len(u))[..., len(modes.owners) :] @ u.T.ravel()
    expected = response(system, u)
    assert (np.abs(y - expected).max(axis=0) < 1e-4 * np.abs(expected).max(axis=0)).all()


def test_an_unstable_system_is_refused():
    with pytest.raises(InputError, match="unstable"):
        Modes.of(StateSpace([[1.1]], [[1]], [[1]], [[0]]), 1000)


@pytest.mark.parametrize("gaps", [False, True])
def test_smoother_equals_one_dense_gaussian_solve(gaps):
    rng, N, L = np.random.default_rng(0), 64, 16
    modes, noise = Modes.of(BEAM, N).with_constants(), np.array([0.1, 0.2])
    y = np.where(rng.random((N, 2)) < 0.1 * gaps, np.nan, rng.standard_normal((N, 2)))
    bands = [Band(0, 1), Band(1, 4), Band(0, 8, 0.2)]
    atoms = Atoms.of({b: rng.random(len(b.centres(N))).round(1) for b in bands}, N)
    n = len(modes.owners)
    blocks = Blocks(modes, y, noise, L, np.zeros((N, 0)), np.zeros(n))
    loudness = 1 + rng.random((4, 1)) + 9 * rng.random((4, 5)) * (not gaps)
    jumps = 0.1 * rng.random((4, n)) * (rng.random((4, n)) > 0.3)
    spread = Spread(blocks, modes)
    posterior = smooth(blocks, atoms, Disturbances(jumps, loudness), spread)

    H = block_outputs(modes, N)
    basis = atoms.basis(np.arange(len(atoms.start)), 0, N, 2) * np.sqrt(atoms.variance)
    late = [np.pad(H[: N - L * b, :, :n], ((L * b, 0), (0, 0), (0, 0))) for b in range(4)]
    G = np.dstack([H[..., n:] @ basis, *(late * np.sqrt(jumps)[:, None, None])]).reshape(2 * N, -1)
    T = dct(np.eye(L), axis=0, norm="ortho")
    colours = [T.T * level.repeat([1, 1, 2, 4, 8]) @ T for level in loudness]
    seen = np.isfinite(y.ravel())
    G, values = G[seen], y.ravel()[seen]
    S = G @ G.T + np.kron(block_diag(*colours), np.diag(noise))[np.ix_(seen, seen)]
    gain = np.linalg.solve(S, G).T[: basis.shape[1]]
    covariance = basis @ (np.eye(len(gain)) - gain @ G[:, : len(gain)]) @ basis.T

    np.testing.assert_allclose(posterior.forces.T.ravel(), basis @ gain @ values, atol=1e-9)
    np.testing.assert_allclose(spread.forces.T.ravel(), covariance.diagonal(), atol=1e-9)
    deviance = np.linalg.slogdet(2 * np.pi * S)[1] + values @ np.linalg.solve(S, values)
    assert posterior.log_likelihood == pytest.approx(-deviance / 2, abs=1e-8)


def test_end_terms_explain_a_record_that_begins_and_ends_in_motion():
    rng = np.random.default_rng(1)
    y = response(BEAM, np.zeros((301, 2)), rng.standard_normal(BEAM.state_count))
    spectra = Spectra(Modes.of(BEAM, len(y)), y, 1e-6 * y.var(axis=0), False, np.inf)
    assert np.linalg.norm(SteadyFit.of(spectra, []).Y) < 1e-4 * np.linalg.norm(spectra.values)


@given(st.integers(1, 40))
def test_a_train_of_pulses_sums_to_one(spacing):
    shape = pulse(spacing)
    np.testing.assert_allclose(np.bincount(np.arange(len(shape)) % spacing, shape), 1)


@given(st.lists(st.floats(0, 1e30), min_size=1, max_size=40), st.integers(0, 50))
def test_pooling_is_a_moving_sum_at_any_contrast(values, reach):
    sums = [sum(values[max(i - reach, 0) : i + reach + 1]) for i in range(len(values))]
    np.testing.assert_allclose(pooled(np.array(values), 2 * reach + 1), sums, rtol=1e-12)
