"""Places and directions in words."""

import numpy as np

from structkf._values import to_margin, with_margin
from structkf.channels import BaseAcceleration, Channel, Pressure
from structkf.estimation.result import ForceHistory, Location, Result
from structkf.fem.chain.chain import Chain
from structkf.fem.imported.nodal_body import NodalBody
from structkf.modal.model import ModalModel
from structkf.placement.wording import percent
from structkf.statespace.build import Model
from structkf.viz.text.wording import BAND, amount, degrees, place, plus_minus


def where(model: Model, channel: Channel) -> str:
    """A channel's place with its unit, or with what its number counts."""
    at, body = channel.at, model.body if isinstance(model, ModalModel) else model
    if isinstance(channel, BaseAcceleration):
        return "the supports"
    if isinstance(channel, Pressure) and at is None:
        region = channel.region
        return (
            region
            if isinstance(region, str)
            else f"{place(region)} m"
            if region
            else "the whole surface"
        )
    if not isinstance(at, tuple):
        return place(at)
    if isinstance(body, Chain):
        return f"{'spring' if channel.quantity == 'strain' else 'mass'} {place(at)}"
    numbered = len(at) == 1 and isinstance(body, NodalBody)
    return f"node {place(at)}" if numbered else f"{place(at)} m"


def found_at(model: Model, force: ForceHistory, with_margins: bool = False) -> str:
    """A force's place. Coordinates that were searched for are rounded to their margins."""
    if force.axle is not None:
        return f"moving at {plus_minus(force.axle.speed, force.axle.speed_std, 'm/s')}"
    at, location = force.at if isinstance(force.at, tuple) else (), force.location
    continuous = not isinstance(model, ModalModel) or model.body.continuous
    if location is None or not continuous or len(at) != len(location.covariance):
        return where(model, force.load)
    margins = BAND * np.sqrt(np.diag(location.covariance).clip(0))
    # Along a surface's normal there is no doubt, and the widest margin stands in.
    margins = np.maximum(margins, margins.max() / 3)
    parts = ", ".join(map(with_margin if with_margins else to_margin, at, margins))
    parts = parts.replace("+-", "±")
    return f"{parts} m" if len(margins) == 1 else f"({parts}) m"


def aim(result: Result, force: ForceHistory) -> str:
    """An estimated direction with its 95 % cone, and nothing for one that was given."""
    if force.cone is None:
        return ""
    digits = 2 if force.cone > 0.01 else 3
    parts = (f"{round(x, digits) + 0.0:.{digits}f}" for x in result.direction_of(force))
    return f"({', '.join(parts)}) within {degrees(force.cone)}"


def certainty(model: Model, location: Location) -> str:
    """How sure a located place is. The distance is the longest half-axis of the 95 % ellipse."""
    if count := len(location.alternatives):
        return f"{count + 1} places fit the record about as well"
    if isinstance(model, ModalModel) and not model.body.continuous:
        return f"probability {percent(location.probability.max())}"
    chi_square = (3.841, 5.991, 7.815)[len(location.covariance) - 1]
    variance = max(np.linalg.eigvalsh(location.covariance)[-1], 0)
    return f"95 % within {amount(np.sqrt(chi_square * variance), 'm', 2)}"
