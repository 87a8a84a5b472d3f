"""The filters of Niu and Fritzen carry the noises' correlation from one chunk to the next."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from structkf.filters.estimate import Estimate
from structkf.filters.registry import make_filter
from tests.filters.systems import covariance, random_case, with_gaps


@pytest.mark.parametrize("correlation", ["same-instant", "lagged"])
@pytest.mark.parametrize("cuts", [[0, 1, 1, 2, 151, 155], range(300)], ids=["uneven", "single"])
def test_stream_equals_run_with_correlated_noise(correlation, cuts):
    system, y, variances = random_case("gdf", samples=300)
    joint = covariance(np.random.default_rng(5), 9, 0.1)
    variances.update(process_variance=joint[:5, :5], measurement_variance=joint[5:, 5:])
    estimator = make_filter(
        "g-kf-ui", system, **variances, cross_covariance=joint[:5, 5:], correlation=correlation
    )
    y, stream = with_gaps(y, (slice(150, 160), 2)), estimator.stream()
    joined = Estimate.join([*map(stream.push, np.split(y, cuts)), stream.finish()])
    for name, rows in estimator.run(y).histories.items():
        assert_allclose(joined.histories[name], rows, rtol=0, atol=1e-10, err_msg=name)
