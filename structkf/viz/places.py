"""Places in words."""

import numpy as np

from structkf.channels import BaseAcceleration, Channel, Pressure
from structkf.estimation.result import Location
from structkf.fem.chain import Chain
from structkf.fem.nodal import NodalBody
from structkf.modal.model import ModalModel
from structkf.statespace.build import Model
from structkf.viz.style import place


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


def reach(location: Location) -> float:
    """The longest half-axis of the ellipse that holds 95 % of the Gaussian about the point."""
    chi_square = (3.841, 5.991, 7.815)[len(location.covariance) - 1]
    return float(np.sqrt(chi_square * max(np.linalg.eigvalsh(location.covariance)[-1], 0)))
