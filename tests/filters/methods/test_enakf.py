import numpy as np
import pytest

from structkf.errors import InputError
from structkf.filters.registry import make_filter
from tests.filters.systems import random_case, random_filter, small_beam, with_gaps


@pytest.mark.parametrize("members", [200, 20_000])
def test_it_nears_the_akf_as_the_root_of_the_members(members):
    system, y, variances = random_case("akf")
    y = with_gaps(y, (5, 1), 9)
    exact = make_filter("akf", system, **variances).run(y)
    ours = make_filter("enakf", system, **variances, members=members).run(y)
    for mean, std in (("forces", "force_std"), ("states", "state_std")):
        miss = (getattr(ours, mean) - getattr(exact, mean)) / getattr(exact, std)
        assert np.sqrt(np.mean(miss**2)) < 4 / np.sqrt(members)
        assert getattr(ours, std) == pytest.approx(getattr(exact, std), rel=4 / np.sqrt(members))


def test_the_seed_decides_the_result():
    system, y, variances = random_case("akf")
    first, same, other = (
        make_filter("enakf", system, **variances, seed=seed).run(y).forces for seed in (1, 1, 2)
    )
    assert np.array_equal(first, same)
    assert np.abs(first - other).min() > 0


def test_a_force_variance_of_1e40_with_spare_sensors_gives_the_gdf():
    gdf, y = random_filter("gdf")
    options = {**gdf.variances, "force_variance": 1e40, "members": 5000, "keep_covariances": True}
    ours, exact = make_filter("enakf", gdf.system, **options).run(y), gdf.run(y)
    assert (np.abs(ours.forces - exact.forces) < 0.2 * exact.force_std).all()
    assert np.linalg.eigvalsh(ours.covariances).min() > 0


def test_a_hold_variance_is_process_noise_that_enters_like_the_force():
    system, y, noise, _ = small_beam()
    given = {"measurement_variance": noise, "force_variance": 1.0}
    ours = make_filter("enakf", system, **given, hold_variance=4.0, members=4000).run(y[:60])
    exact = make_filter("akf", system, **given, process_variance=4 * system.B @ system.B.T).run(
        y[:60]
    )
    assert ours.state_std[-1] == pytest.approx(exact.state_std[-1], rel=0.08)


@pytest.mark.parametrize("options", [{"members": 1}, {"members": 2.5}, {"seed": -1}, {"seed": "a"}])
def test_members_and_seed_are_whole_numbers(options):
    with pytest.raises(InputError, match="whole number"):
        make_filter("enakf", small_beam()[0], **options)
