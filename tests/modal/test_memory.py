"""Meshes and modes that would not fit are refused at once, and the size that is offered fits."""

import re
import tracemalloc

import numpy as np
import pytest

from structkf import _memory
from structkf.errors import InputError
from structkf.fem.chain.chain import Chain
from structkf.fem.material import Material
from structkf.fem.memory import modal_bytes
from structkf.fem.plate.deflection import DeflectionSpace
from structkf.fem.plate.plate import Plate
from structkf.modal.eigen import Eigenproblem
from structkf.modal.reduction import modal_model

STEEL = Material(youngs_modulus=2e11, poisson_ratio=0.3, density=7800)
FREE = 4e7  # bytes


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    monkeypatch.setattr(_memory, "available_memory", lambda: FREE)


def square(elements=None):
    return Plate.rectangle(1, 1, thickness=1e-3, material=STEEL, elements=elements)


def offered(work, unit, forbidden, method):
    """The size in the refusal of some ``work``, which must come before that method is called."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(forbidden, method)
        with pytest.raises(InputError, match=r"GB of memory, and 0\.0[48] GB is free") as refusal:
            work()
    return int(re.search(rf"at most ([\d,]+) {unit}", str(refusal.value))[1].replace(",", ""))


@pytest.mark.parametrize(
    "work", [lambda: modal_model(square(35), count=3), lambda: square(60).stiffness]
)
def test_too_fine_a_mesh_is_refused_before_it_is_assembled(work):
    cells = offered(work, "cells", DeflectionSpace, "matrices")
    assert 300 < cells < 35**2
    assert len(modal_model(square(int(cells**0.5)), count=10).frequencies) == 10


def test_a_mesh_that_would_be_refined_too_far_is_refused_by_its_modes(monkeypatch):
    monkeypatch.setattr(_memory, "available_memory", lambda: 2 * FREE)
    count = offered(lambda: modal_model(square(), count=300), "modes", DeflectionSpace, "matrices")
    assert len(modal_model(square(), count=count).frequencies) == count > 10


@pytest.mark.parametrize("request_", [{"count": 1200}, {"max_frequency": 1e3}])
def test_too_many_modes_are_refused_before_any_is_sought(request_):
    chain = Chain(np.ones(2000), np.ones(2000))
    count = offered(lambda: modal_model(chain, **request_), "modes", Eigenproblem, "lowest")
    tracemalloc.start()
    modal_model(chain, count=count)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert FREE / 3 < peak < FREE


def test_the_need_of_a_dense_solution_is_foreseen():
    chain = Chain(np.ones(600), np.ones(600))
    tracemalloc.start()
    modal_model(chain, count=300)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < peak / modal_bytes(600, 3, 300) < 1.1
