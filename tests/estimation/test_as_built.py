"""Hits on structures that differ from their models, at default settings."""

import numpy as np
import pytest

import structkf as skf
from benchmarks.as_built import DATA, PARTS
from benchmarks.cases.as_built.scoring import score
from benchmarks.cases.loadings import LOADINGS


def scored(part, seed):
    case = PARTS[part](seed)
    return score(case, skf.estimate(*case.inputs))


@pytest.mark.parametrize(("part", "seed"), [("plate", 1), ("plate-soft-tip", 2), ("honesty", 16)])
def test_a_hit_is_placed_and_sized_within_its_band(part, seed):
    found = scored(part, seed)
    assert found.forces == 1 and found.distance < 3e-3 and found.peak < 0.08
    assert found.peak_in_band and found.margin < 0.2 and not found.warnings


@pytest.mark.parametrize("part", ["too-few", "another"])
def test_a_hopeless_case_is_never_silently_wrong(part):
    assert not scored(part, 0).silently_wrong


def test_both_mirror_images_are_named_on_a_plate_as_built():
    result = skf.estimate(*PARTS["mirror"](1000).inputs)
    assert "place-ambiguous" in [found.code for found in result.diagnostics]


def test_a_soft_hit_on_a_ringing_plate_is_not_missed():
    trial = LOADINGS["four hits"](1000)
    forces = trial.estimated(skf.estimate(*trial.inputs))[0]
    assert skf.relative_error(forces, trial.truth) < 0.03


@pytest.mark.shared_data
@pytest.mark.skipif(not DATA.is_dir(), reason="the laboratory records are absent")
@pytest.mark.parametrize("part", ["free-plate", "bolted-beam"])
def test_a_laboratory_hit_is_found_from_the_drawing(part):
    found = scored(part, 0)
    assert found.distance < 5e-3 and found.peak_in_band and found.margin < 0.3


def test_an_uncorrected_model_keeps_its_frequencies():
    model, *rest = PARTS["beam"](0).inputs
    kept, learned = (skf.estimate(model, *rest, correct_model=flag) for flag in (False, True))
    assert np.array_equal(kept.model.frequencies, model.frequencies)
    assert not np.allclose(learned.model.frequencies[:3], model.frequencies[:3], rtol=1e-3)


def test_tolerances_in_per_cent_or_beside_an_exact_model_are_refused():
    with pytest.raises(skf.InputError, match=r"write 0\.03"):
        skf.Tolerances(gain=3)
    options = {"tolerances": skf.Tolerances()}
    with pytest.raises(skf.InputError, match="taken as exact"):
        skf.estimate(*PARTS["beam"](0).inputs, correct_model=False, options=options)
