import pytest
from scipy import constants as c

from structkf.units import parse_unit

SPELLINGS = [
    ("acceleration", 1, ["m/s^2", "m/s²", "m/s2", "m/s/s", "M/S^2", "ms-2", "m s⁻²", "m·s^-2"]),
    ("acceleration", 1, ["m/sec**2", "[m/s2]", "mps2", "m/(s^2)"]),
    ("acceleration", c.g, ["g", "G", "g's", "gn"]),
    ("acceleration", 0.01, ["Gal", "cm/s2"]),
    ("velocity", 1e-3, ["mm/s", "MM/SEC"]),
    ("velocity", c.inch, ["in/s", "ips"]),
    ("displacement", c.mil, ["mil", "mils"]),
    ("strain", 1e-6, ["µε", "με", "ue", "uE", "µm/m", "microstrain", "Micro strain", "uin/in"]),
    ("force", c.lbf, ["lbf", "LBS"]),
    ("force", 1e3, ["kN", "KN"]),
    ("force", 1e-3, ["mN"]),
    ("force", 1e6, ["MN"]),
    ("moment", c.lbf * c.inch, ["lbf in", "in-lb", "lbf·in"]),
    ("moment", 1, ["Nm", "N m", "N.m"]),
    ("pressure", 1e6, ["MPa", "N/mm^2"]),
    ("pressure", c.psi, ["psi"]),
    ("time", 1e-3, ["ms", "msec"]),
    ("raw signal", 1e-3, ["mV", "mV/V"]),
]


@pytest.mark.parametrize(("quantity", "factor", "texts"), SPELLINGS)
def test_spellings_give_the_factors_of_scipy(quantity, factor, texts):
    for text in texts:
        unit = parse_unit(text)
        assert (unit.quantity, unit.factor) == (quantity, pytest.approx(factor, rel=1e-12)), text


@pytest.mark.parametrize("text", ["", "furlong", "mn", "m/", "/", "g rms", "kg", "10 g", "m^9"])
def test_what_is_unknown_or_ambiguous_is_no_unit(text):
    assert parse_unit(text) is None
