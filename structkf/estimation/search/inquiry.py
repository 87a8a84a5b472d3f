"""Explaining a whole record, episode by episode, with the poles carried from one to the next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from structkf.channels import Load
from structkf.errors import InputError
from structkf.estimation.search.dynamics import Dynamics
from structkf.estimation.search.episodes import Episode
from structkf.estimation.search.fitting import Fit, doubting_shapes, improved
from structkf.estimation.search.hypothesis import Belief, Source
from structkf.estimation.search.places import Places
from structkf.estimation.search.pursuit import Pursuit
from structkf.estimation.search.survey import Survey
from structkf.modal.model import ModalModel

POOR_FIT = 0.2
"""A fit that leaves more of the readings' power than this teaches nothing about the poles."""


@dataclass(frozen=True, eq=False)
class Explanation:
    """An episode's best fit, and the search that found it."""

    pursuit: Pursuit
    fit: Fit


def require_modal(model: object, task: str) -> None:
    """Refuse a model that has no mode shapes."""
    if not isinstance(model, ModalModel):
        raise InputError(
            f"{task} needs mode shapes, which a {type(model).__name__} does not have. Reduce a "
            "structure with modal_model; with a measured model, list the candidate forces."
        )


def longest_episode(survey: Survey, dynamics: Dynamics, numbers: int) -> int:
    """The samples whose spectra hold about ``numbers`` values."""
    lines = np.clip(numbers / len(survey.sensors), 150, numbers / 4)
    return round(lines / (dynamics.band * survey.step))


def inquire(
    survey: Survey,
    dynamics: Dynamics,
    places: Places,
    known: Sequence[Load],
    belief: Belief,
    episodes: Sequence[Episode],
    most: int,
) -> Iterator[Explanation]:
    """Explain each episode by up to ``most`` forces at once."""
    given = Places.listed(places.model, survey.sensors, known, survey.noise)
    sources = tuple(Source(given.place(i), column=i) for i in range(len(known)))
    for episode in episodes:
        pursuit = Pursuit(survey, dynamics, places, sources, belief, episode, most)
        found = pursuit.explain()
        hypothesis = doubting_shapes(found.problem, found.hypothesis)
        final = improved(found.prediction.of(hypothesis), 10, enough=0.1)
        if final.excess < POOR_FIT:
            belief = final.belief
        yield Explanation(pursuit, final)
