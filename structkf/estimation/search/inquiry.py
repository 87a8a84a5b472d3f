"""Explaining a whole record, episode by episode, with the poles carried from one to the next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structkf.channels import Load
from structkf.errors import EstimationError, InputError
from structkf.estimation.search.dynamics import Dynamics
from structkf.estimation.search.episodes import episodes_of, hits_of
from structkf.estimation.search.fitting import Fit, doubting_shapes, improved
from structkf.estimation.search.hypothesis import Belief, Source
from structkf.estimation.search.places import Places
from structkf.estimation.search.pursuit import Pursuit
from structkf.estimation.search.survey import Survey
from structkf.modal.model import ModalModel

MOST_AT_ONCE = 3
"""The most forces that are sought in one episode."""


@dataclass(frozen=True, eq=False)
class Explanation:
    """An episode's best ``fit``, the search that found it, and what it taught about the poles."""

    pursuit: Pursuit
    fit: Fit
    belief: Belief | None


def require_modal(model: object, task: str) -> None:
    """Refuse a model that has no mode shapes."""
    if not isinstance(model, ModalModel):
        raise InputError(
            f"{task} needs mode shapes, which a {type(model).__name__} does not have. Reduce a "
            "structure with modal_model; with a measured model, list the candidate forces."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Inquiry:
    """The search of a record for up to ``most`` forces at once, besides the ``known`` loads.

    An episode's spectra hold up to ``numbers`` values, and its last fit stops when a step would
    gain less than ``enough``.
    """

    survey: Survey
    dynamics: Dynamics
    places: Places
    known: Sequence[Load]
    most: int
    numbers: int
    enough: float

    def run(self, belief: Belief, limit: int | None = None) -> list[Explanation]:
        """Explain the first ``limit`` episodes, or all."""
        try:
            return self._run(belief, limit)
        except np.linalg.LinAlgError:
            raise EstimationError(
                "The model could not be fitted to the record, as the equations became singular. "
                "Check the sensors' places and units, and that they can see the modes."
            ) from None

    def _run(self, belief: Belief, limit: int | None) -> list[Explanation]:
        survey, dynamics = self.survey, self.dynamics
        given = Places.listed(self.places.model, survey.sensors, self.known, survey.noise)
        known = tuple(Source(given.place(i), column=i) for i in range(len(self.known)))
        hits = hits_of(survey, dynamics)
        episodes = episodes_of(survey, dynamics, hits, self.numbers)[:limit]
        done: list[Explanation] = []
        while len(done) < len(episodes):
            episode, prior = episodes[len(done)], learned(done) or belief
            pursuit = Pursuit(survey, dynamics, self.places, known, prior, episode, self.most)
            found = pursuit.explain()
            if episode.hit is not None and not found.hypothesis.unknown:
                # A false alarm, which has cut its neighbours short.
                hits.remove(episode.hit)
                episodes = episodes_of(survey, dynamics, hits, self.numbers)[:limit]
                while done and done[-1].pursuit.episode not in episodes:
                    done.pop()
                continue
            doubting = found.prediction.of(doubting_shapes(found.problem, found.hypothesis))
            found = improved(doubting, 10, enough=self.enough)
            lesson = pursuit.lesson(found)
            done.append(Explanation(pursuit, found, lesson.belief if lesson.explains else None))
        return done


def learned(explanations: Sequence[Explanation]) -> Belief | None:
    """What the good fits have made of the poles, if there were any."""
    return next((item.belief for item in reversed(explanations) if item.belief), None)
