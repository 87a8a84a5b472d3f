from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.cases.liu import cantilever
from structkf.errors import InputError
from structkf.estimation.named.filter_setup import build_filter
from structkf.filters.estimate import Estimate
from structkf.filters.registry import make_filter
from tests.filters.systems import hit_on_a_beam, small_beam


@pytest.fixture(scope="module")
def trial():
    return cantilever(duration=2.0)


def modal_filter(trial, *arguments, **options):
    return build_filter(
        "mkf-ui", trial.model, trial.sensors, trial.loads, 1000, *arguments, **options
    )


def test_the_weighted_projection_finds_the_force_that_the_papers_loses(trial):
    errors = {}
    for projection in ("weighted", "unweighted"):
        estimate = modal_filter(trial, projection=projection).run(trial.record.values)
        errors[projection] = np.linalg.norm(estimate.forces - trial.truth) / np.linalg.norm(
            trial.truth
        )
    assert errors["weighted"] < 0.03
    assert errors["unweighted"] > 0.4


def test_it_is_the_gdf_on_modal_forces_and_then_a_least_squares_fit(trial):
    y, b = trial.record.values[:300], trial.model.load_shapes(trial.loads)[0]
    mkf = modal_filter(trial, "zoh", keep_covariances=True).tuned(trial.record.values)
    modal = make_filter("gdf", mkf.modal_system, **mkf.variances, keep_covariances=True).run(y)
    weights = np.linalg.inv(modal.covariances[:, 10:, 10:]) @ b
    estimate = mkf.run(y)
    assert_allclose(
        estimate.forces[:, 0], (weights * modal.forces).sum(axis=1) / (weights @ b), atol=1e-8
    )
    assert_allclose(estimate.force_std[:, 0] ** 2, 1 / (weights @ b), rtol=1e-9)
    assert_allclose(estimate.covariances[:, -1, -1], 1 / (weights @ b), rtol=1e-9)
    assert_allclose(estimate.states, modal.states, atol=1e-12)
    paper = replace(mkf, projection="unweighted").run(y)
    assert_allclose(paper.forces[:, 0], modal.forces @ b / (b @ b), atol=1e-8)


def test_streamed_and_lean_runs_equal_the_plain_one(trial):
    y = trial.record.values
    mkf = modal_filter(trial).tuned(y)
    expected, stream = mkf.run(y), mkf.stream()
    parts = [*map(stream.push, np.split(y, [0, 1, 700])), stream.finish()]
    for estimate in (Estimate.join(parts), replace(mkf, keep_states=False).run(y)):
        assert_allclose(estimate.forces, expected.forces, atol=1e-6)
    assert expected.final_covariance.shape == (11, 11)


def test_more_modes_than_accelerometers_are_refused():
    with pytest.raises(
        InputError, match=r'each of the 30 modes, but these tell only 4 apart.*"gdf"'
    ):
        build_filter("mkf-ui", *hit_on_a_beam(samples=10)[:4])
    with pytest.raises(InputError, match="needs modal_system"):
        make_filter("mkf-ui", small_beam()[0])
