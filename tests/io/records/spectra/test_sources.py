"""Frequency responses outside universal files."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import structkf as skf
from structkf.errors import InputError
from tests.diagnosed import said
from tests.io.records.samples import VALUES, rows, write

LINES, H = np.arange(40) / 2, VALUES @ [1, 1j]


def save_hdf5(path, content):
    with h5py.File(path, "w") as file:
        file.update(content)


@pytest.mark.parametrize(
    ("name", "save"),
    [("a.mat", savemat), ("a.h5", save_hdf5), ("a.npz", lambda path, c: np.savez(path, **c))],
)
def test_complex_arrays_beside_their_frequencies(tmp_path, name, save):
    content = {"omega": 2 * np.pi * LINES, "a1": H, "a1_unit": "g/kN", "a2": 2 * H}
    save(tmp_path / name, content)
    first, second = skf.read_frequency_responses(tmp_path / name)
    np.testing.assert_allclose(first.frequencies, LINES)
    np.testing.assert_allclose(first.values, H * 9.80665e-3)
    assert (first.response, first.response_quantity, first.warnings) == ("a1", "acceleration", ())
    assert second.response_quantity == "" and said(second, "unit-assumed", "has no unit")
    assert len(skf.read_frequency_responses(tmp_path / name, dataset="a2")) == 1
    assert skf.inspect_file(tmp_path / name)["kind"] == "frequency responses"
    assert len(skf.inspect_file(tmp_path / name, dataset="a2")["responses"]) == 1


@pytest.mark.parametrize(
    "names", ["Frequency [Hz],a1 real [mm/N],a1 imag [mm/N]", "f,Re(a1) [mm/N],Im(a1) [mm/N]"]
)
def test_columns_of_real_and_imaginary_parts(tmp_path, names):
    path = write(tmp_path, [names, *rows(time=LINES)])
    [found] = skf.read_frequency_responses(path)
    assert (found.response, found.response_quantity) == ("a1", "displacement")
    np.testing.assert_allclose(found.values, H / 1000)
    assert skf.inspect_file(path)["kind"] == "frequency responses"


def test_a_spectrum_that_is_no_ratio_or_has_no_phase_is_refused(tmp_path):
    for names, cause in [("freq,re [g],im [g]", "no response per force"), ("freq,a,b", "holds no")]:
        with pytest.raises(InputError, match=cause):
            skf.read_frequency_responses(write(tmp_path, [names, *rows(time=LINES)]))
