"""Choosing among hypotheses by their evidence."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar, cast

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.forward.chain import System
from structkf.estimation.inference.forward.footprint import Spread
from structkf.estimation.inference.forward.places import Place
from structkf.estimation.inference.laplace import Fit, H
from structkf.estimation.inference.unknowns import Belief, Source, Unknowns
from structkf.estimation.priors.discrepancy import TEMPERATURE
from structkf.estimation.priors.hits import LARGER_LOAD

F = TypeVar("F", bound=Fit[Any])

LEAST_ODDS = 0.01  # against the best, of a rival that is still reported
EARLY_MARGIN, LATE_MARGIN = 12.0, -np.log(LEAST_ODDS)  # of the log odds: for rough fits, and final
NEGLIGIBLE = 0.03  # of the response: a misfit in which no further load is sought
BENT = 0.1  # of the response: a change by the general term that may stand for something else
ONE_MORE = 1e-3  # the prior odds of a load, and of each further one
_LEFT = 0.85  # of the misfit: a load that leaves more explains under a quarter of its power
_CERTAIN = 1e-4  # of a tolerance: as good as none


@dataclass(frozen=True, eq=False)
class Candidate:
    """A family of systems, with what is believed of its unknowns."""

    system: System
    belief: Belief

    @classmethod
    def after(cls, fit: Fit[Any]) -> Self:
        """The fit's family, with its posterior as the prior of what follows."""
        h = fit.hypothesis
        spread = fit.spread[: h.system.size]
        precision = cast(Array, np.linalg.inv(spread @ spread.T))
        return cls(h.system, Belief(h.instance.u, precision, carried=True))

    def unknowns(self, loads: Iterable[Source[Any]] = ()) -> dict[str, Any]:
        """The fields of an account on the likeliest system, under the known loads and these."""
        system, instance = self.system, self.system.at(self.belief.mean)
        sources = [Source[Any].at(instance, place, None, k) for k, place in enumerate(system.known)]
        sources += [Source.at(instance, carried_over(s.place, system), s.prior) for s in loads]
        return {"instance": instance, "belief": self.belief, "sources": tuple(sources)}


def carried_over(place: Place, system: System) -> Place:
    """The same place in the coordinates of another system."""
    places = system.places
    if place.load is not None:
        new = next(other for other in places.listed if other.load is place.load)
        if new.form is not None and place.form is not None:
            return new.form.like(place.form).placed(places.surface, new, place.point)  # type: ignore[arg-type]
    else:
        assert places.surface is not None and place.point is not None
        new = replace(place, shape=places.surface.shapes(place.point[None], place.direction)[0])
    return places.surface.movable(new, place.point) if place.size else new  # type: ignore[union-attr,arg-type]


def exact_if_likelier(fits: list[F], fitted: Callable[[Any, int], F]) -> list[F]:
    """The drawing may be right. Where that is likelier than any error in it, the estimate is the
    drawing's, and keeps the doubt that the best fit of an error has left."""
    return ranked((_exact(fit, fitted) for fit in fits), LATE_MARGIN, len(fits))


def _exact(fit: F, fitted: Callable[[Any, int], F]) -> F:
    h = fit.hypothesis
    if not h.sources or not h.system.size or h.system.dynamics.built or h.belief.mean.any():
        return fit
    exact = pinned(h)
    exact = replace(
        exact, sources=tuple(replace(s, flexibility=0 * s.flexibility) for s in exact.sources)
    )
    if exact.misfit > 2 * h.misfit + BENT or (found := fitted(exact, 3)).evidence < fit.evidence:
        return fit
    return released(found, h)


def pinned(h: H) -> H:
    """On the drawing, with the listed loads at their given places."""
    sources, surface = [], h.system.places.surface
    for source in h.sources:
        place = source.place
        if place.load is not None and place.anchor is not None and surface is not None:
            place = replace(
                surface.movable(place, place.anchor), tolerance=_CERTAIN * place.tolerance
            )
        sources.append(replace(source, place=place))
    return replace(h.on(h.system.at(h.belief.mean)), sources=tuple(sources), fixed=True)


def released(found: F, loose: Unknowns[Any]) -> F:
    """A fit of what was ``pinned``, with its evidence but all the doubt of the ``loose``
    account."""
    sources = [
        replace(new, place=replace(new.place, tolerance=old.place.tolerance))
        for new, old in zip(found.hypothesis.sources, loose.sources, strict=True)
    ]
    kept = found.of(replace(found.hypothesis, sources=tuple(sources), fixed=False))
    return replace(kept, credit=found.evidence - kept.evidence)


def explains_more(more: Fit[Any], fewer: Fit[Any]) -> bool:
    """Whether a further load is called for."""
    return more.hypothesis.shares[-1] >= NEGLIGIBLE and explains_much(more, fewer)


def explains_much(richer: Fit[Any], plainer: Fit[Any]) -> bool:
    """Whether an account has the odds, and takes away much of what the other left.

    Model error that a load could mimic is never alone, so a load that leaves most of it is none.
    """
    return richer.strain <= _LEFT * plainer.strain and log_odds(richer) > log_odds(plainer)


def log_odds(fit: Fit[Any]) -> float:
    """The tempered evidence, with the prior of the loads' number and their choice."""
    h = fit.hypothesis
    odds, places = fit.odds + np.log(ONE_MORE) * len(h.unknown), h.system.places
    for source in h.unknown:
        place = source.place
        odds += place.form.odds if place.form else 0.0
        if places.continuous and not isinstance(place.form, Spread):
            odds += LARGER_LOAD / TEMPERATURE * np.log(places.mobility(place.shape))
    return float(odds)


def ranked(fits: Iterable[F], margin: float, most: int) -> list[F]:
    """The best, and its distinct rivals whose log odds are within ``margin`` of it: ``most``
    in each family."""
    scored = sorted(((log_odds(fit), i, fit) for i, fit in enumerate(fits)), reverse=True)
    kept: list[F] = []
    for odds, _, fit in scored:
        own = [other for other in kept if other.hypothesis.system is fit.hypothesis.system]
        if (
            odds + _unsettled(fit, scored[0][2]) >= scored[0][0] - margin
            and len(own) < most
            and not any(_alike(fit, other) for other in own)
        ):
            kept.append(fit)
    return kept


def one_for_each_place(fits: Sequence[F]) -> list[F]:
    """Of the families that put the loads at one place, the likeliest. The drawn one is simpler."""
    kept: list[F] = []
    for fit in sorted(fits, key=lambda fit: fit.hypothesis.system.dynamics.built - log_odds(fit)):
        if not any(_alike(fit, other) for other in kept):
            kept.append(fit)
    return kept


def _unsettled(fit: Fit[Any], best: Fit[Any]) -> float:
    """The log odds by which two fits of one structure may differ only for want of further steps.

    Mirror images tie exactly, but their fits stop at different distances from the top.
    """
    if fit.hypothesis.system is not best.hypothesis.system:
        return 0.0
    return 2 * (fit.promise + best.promise) / TEMPERATURE


def probabilities(fits: Sequence[Fit[Any]]) -> Array:
    """Of hypotheses about one window."""
    odds = np.array([log_odds(fit) for fit in fits])
    best = fits[int(odds.argmax())]
    odds = np.minimum(odds + [_unsettled(fit, best) for fit in fits], odds.max())
    return np.exp(odds - np.logaddexp.reduce(odds))


def same_place(one: Place, other: Place, system: System, spacings: float = 0.5) -> bool:
    """Whether they are one listed load, one node, or within so many of the scan's ``spacings``."""
    if one.load is not None or other.load is not None:
        return one.load is other.load
    assert one.point is not None and other.point is not None and system.places.surface is not None
    if not system.places.continuous:
        return bool((one.point == other.point).all())
    outward = system.places.surface.skin.outward(np.array([one.point, other.point]))
    near = np.linalg.norm(one.point - other.point) < spacings * system.places.spacing
    return bool(near and outward[0] @ outward[1] >= 0)


def _alike(one: Fit[Any], other: Fit[Any]) -> bool:
    a, b = one.hypothesis, other.hypothesis
    return len(a.unknown) == len(b.unknown) and all(
        any(
            type(s.place.form) is type(t.place.form) and same_place(s.place, t.place, a.system)
            for t in b.unknown
        )
        for s in a.unknown
    )
