"""What the record taught of the structure and its sensors, in an engineer's terms."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.forward.coupled import Coupled
from structkf.estimation.inference.forward.mechanical import Mechanical
from structkf.estimation.inference.laplace import Fit
from structkf.estimation.inference.posterior import Posterior
from structkf.estimation.priors.parameters import Parameter
from structkf.estimation.priors.structure import pole_priors
from structkf.estimation.result import Learned

TAUGHT = 0.8  # of the prior's standard deviation: a posterior that is wider taught nothing
_FACTORS = {
    "stiffness": "the stiffness",
    "mass": "the density",
    "thickness": "the thickness",
    "damping": "the damping",
}
_CHAIN_PARTS = {
    "masses": ("mass", "kg"),
    "springs": ("spring", "N/m"),
    "dashpots": ("dashpot", "N s/m"),
}


def learned_of(posterior: Posterior) -> list[Learned]:
    """Each physical parameter that the record narrowed down."""
    if (best := posterior.found.best) is None:
        return []
    system = best.hypothesis.system
    u = posterior.instance.u if posterior.is_changed else best.hypothesis.instance.u
    dynamics, spread = system.dynamics, posterior.spread
    doubt = best.doubt
    found: list[Learned] = []
    for parameters, first in ((dynamics.parameters, 0), (system.chain, dynamics.size)):
        own = slice(first, first + len(parameters))
        (values, slopes), widths = parameters.values(u[own]), np.linalg.norm(spread[own], axis=1)
        for parameter, value, slope, width in zip(
            parameters.items, values, slopes, widths, strict=True
        ):
            if parameter.spread and width < TAUGHT:
                found += _named(posterior, parameter, value, abs(slope) * min(doubt * width, 1.0))
    if isinstance(dynamics, Mechanical):
        found += _sensor_masses(posterior, dynamics, u, doubt * spread)
    if isinstance(dynamics, Coupled):
        found += [*_chain_parts(dynamics, u, doubt * spread), *_nonlinear_parts(best)]
    return found


def _named(
    posterior: Posterior, parameter: Parameter, value: float, std: float
) -> Iterator[Learned]:
    kind, dynamics = parameter.kind, posterior.instance.system.dynamics
    if kind in _FACTORS:
        name = "the mass" if kind == "mass" and not dynamics.built else _FACTORS[kind]
        yield Learned(kind=kind, name=name, value=value, std=std, unit="times the drawn")
    elif kind in ("support", "joint") and isinstance(dynamics, Mechanical):
        restraint, plate = (
            dynamics.basis.restraints[parameter.owner],
            dynamics.model.body.noun == "plate",
        )
        unit = "times the solid's" if kind == "joint" else "D/a" if plate else "EI/L"
        yield Learned(kind=kind, name=restraint.name, value=value, std=std, unit=unit)
    elif kind == "suspension":
        yield Learned(
            kind=kind,
            name="the suspension",
            value=value / (2 * np.pi),
            std=std / (2 * np.pi),
            unit="Hz",
        )
    elif kind in ("gain", "delay", "high-pass"):
        sensor = posterior.setup.sensors[parameter.owner]
        scale, unit = {
            "gain": (1.0, "times the stated"),
            "delay": (1.0, "s"),
            "high-pass": (0.5 / np.pi, "Hz"),
        }[kind]
        value = scale * value + (sensor.delay or 0.0) * (kind == "delay")
        if kind == "gain" or abs(value) > 2 * scale * std:
            yield Learned(kind=kind, name=sensor.name, value=value, std=scale * std, unit=unit)


def _sensor_masses(
    posterior: Posterior, dynamics: Mechanical, u: Array, spread: Array
) -> Iterator[Learned]:
    parameters = dynamics.parameters
    values, slopes = parameters.values(u[: len(parameters)])
    logarithms = (slopes / np.where(values > 0, values, 1.0))[:, None] * spread[: len(values)]
    masses, (make,) = dynamics.sensor_masses(values), parameters.of_kind("make")
    for k in parameters.of_kind("sensor mass"):
        i, share = (
            parameters.items[k].owner,
            float(np.linalg.norm(logarithms[k] + logarithms[make])),
        )
        if share < TAUGHT * parameters.items[make].spread:
            name = dynamics.sensors[i].name
            yield Learned(
                kind="sensor-mass", name=name, value=masses[i], std=share * masses[i], unit="kg"
            )


def _chain_parts(dynamics: Coupled, u: Array, spread: Array) -> Iterator[Learned]:
    for group, (noun, unit) in _CHAIN_PARTS.items():
        for number, (value, std) in enumerate(dynamics.parts(group, u, spread), start=1):
            if value:
                yield Learned(
                    kind=f"chain-{noun}", name=f"{noun} {number}", value=value, std=std, unit=unit
                )


def _nonlinear_parts(fit: Fit[Any]) -> Iterator[Learned]:
    for source in fit.hypothesis.sources:
        if source.place.is_size:
            yield Learned(
                kind="chain-nonlinearity",
                name=f"the non-linear force of {source.place.load.name}",
                value=float(source.place.point[0]),
                std=float(np.sqrt(fit.place_covariance(source)[0, 0])),
                unit="times the drawn",
            )


def pole_spreads(posterior: Posterior) -> tuple[Array, Array]:
    """The standard deviation of each mode's frequency and of its damping, as shares."""
    instance, model = posterior.instance, posterior.model[0]
    modes, tolerances = instance.modes, posterior.setup.tolerances
    slopes = modes.slopes(np.zeros((0, len(modes.inputs)))).poles
    changes = posterior.spread[: len(slopes)].T @ slopes
    faster = (changes / modes.poles).real
    damper = (
        np.divide(
            changes.real, modes.poles.real, out=np.zeros_like(faster), where=modes.poles.real != 0
        )
        - faster
    )
    nearest = np.abs(model.angular_frequencies[:, None] - np.abs(modes.poles)).argmin(axis=1)
    fitted = np.arange(model.mode_count) < len(modes.poles)
    priors = pole_priors(tolerances)
    frequency, damping = (
        np.where(fitted, np.linalg.norm(x, axis=0)[nearest], prior)
        for x, prior in zip((faster, damper), priors, strict=True)
    )
    return frequency, damping
