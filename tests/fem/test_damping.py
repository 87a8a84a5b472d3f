import numpy as np
import pytest

from structkf.errors import InputError
from structkf.fem.beam.beam import Beam
from structkf.fem.beam.section import Section
from structkf.fem.damping import Dashpot, Rayleigh
from structkf.fem.material import STEEL, Material, OrthotropicMaterial
from structkf.modal.reduction import modal_model

BAR = Section.rectangle(0.03, 0.002)


@pytest.mark.parametrize("ratios", [0.02, (0.01, 0.03), (0.01, 0.16)])
def test_rayleigh_damping_has_its_ratios_at_its_two_frequencies(ratios):
    first = modal_model(Beam(1, BAR, STEEL), count=1).frequencies[0]
    damping = Rayleigh.from_ratios((first, 16 * first), ratios)
    model = modal_model(Beam(1, BAR, STEEL), count=4, damping=damping)
    np.testing.assert_allclose(model.damping_ratios[[0, 3]], ratios, rtol=1e-6)


@pytest.mark.parametrize("supports", ["pinned", "free"])
def test_a_structures_own_rayleigh_damping_stays_exactly_diagonal(supports):
    damping = Rayleigh(0.5, 1e-6)
    beam = Beam(3, BAR, STEEL, supports=supports, rayleigh=damping, elements=1000)
    model = modal_model(beam, count=40)
    expected = np.diag(0.5 + 1e-6 * model.angular_frequencies**2)
    np.testing.assert_allclose(model.damping_matrix, expected, rtol=1e-5, atol=0)


def test_dashpots_couple_the_modes_and_add_to_the_modal_ratio():
    dashpots = [Dashpot(0.237, 2.0), Dashpot(0.5, 3.0, to=0.81)]
    model = modal_model(Beam(1, BAR, STEEL, dashpots=dashpots), count=5, damping=0.01)
    a, b, c = np.sqrt(2 / (7850 * BAR.area)) * np.sin(
        np.outer([0.237, 0.5, 0.81], np.arange(1, 6) * np.pi)
    )
    expected = (
        2 * np.outer(a, a) + 3 * np.outer(b - c, b - c) + np.diag(0.02 * model.angular_frequencies)
    )
    np.testing.assert_allclose(model.damping_matrix, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Rayleigh(-1, 0), "zero or positive"),
        (lambda: Rayleigh.from_ratios((10, 10), 0.01), "two different frequencies"),
        (lambda: Rayleigh.from_ratios((10, 20), (0.01, 0.05)), "negative damping"),
        (lambda: Dashpot(0.5, -1), "zero or positive"),
        (lambda: Material(70e9, 0.6, 2700), "between -1 and 0.5"),
        (lambda: Section.circle(0.01, inner_diameter=0.02), "less than the outer"),
        (
            lambda: OrthotropicMaterial(
                modulus_along=1e9,
                modulus_across=20e9,
                shear_modulus=1e9,
                poisson_ratio=0.3,
                density=500,
            ),
            "swapped",
        ),
    ],
)
def test_unphysical_constants_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
