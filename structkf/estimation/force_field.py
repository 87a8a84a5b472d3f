"""The estimated loads as one field on the mesh."""

from collections.abc import Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from structkf._values import Array
from structkf.channels import Force, Pressure
from structkf.errors import InputError
from structkf.estimation.inference.forward.skin import Skin
from structkf.estimation.result import ForceHistory, Result, require_sample
from structkf.fem.structure import Body
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel

# An animation asks for the field of one result again and again.
_footprints: WeakKeyDictionary[Result, list[tuple[ForceHistory, Array, Array]]] = (
    WeakKeyDictionary()
)


def force_field(result: Result, sample: int) -> tuple[Array, Array]:
    """The estimated forces and pressures at the mesh's nodes at one sample.

    It is linear between the nodes, and integrates to the total force. A point force lies on the
    nodes of its cell, so its values depend on the mesh. Moments and base motion are left out.

    Args:
        result: An estimate on a model with a mesh.
        sample: The sample's number, such as a force's ``peak_index``.

    Returns:
        The values and their standard deviations, (nodes,) each: in Pa on a surface, N/m on a beam
        and N on a chain, signed as the forces are.

    Raises:
        InputError: If the model was measured, or the record has no such sample.

    Examples:
        >>> import structkf as skf
        >>> chain = skf.Chain([1.0] * 3, 4e4, 8.0)
        >>> sensors = [skf.Accelerometer(f"a{i}", i) for i in (1, 2, 3)]
        >>> hit = {skf.Force("hit", 2): skf.Hammer(peak=10, time=0.1, width=0.02)}
        >>> record = skf.simulate(chain, sensors, hit, sample_rate=1000, duration=0.5, snr=40)
        >>> result = skf.estimate(chain, sensors, record)
        >>> values, std = skf.force_field(result, sample=result.forces[0].peak_index)
        >>> round(values.max())
        10
    """
    if isinstance(result.model, MeasuredModel):
        raise InputError("A measured model has no mesh, so its result has no force field.")
    require_sample(result.time, sample)
    values, variance = np.zeros((2, len(_body(result).coordinates)))
    for force, density, std in footprints(result, sample):
        values += force.values[sample] * density
        variance += (force.std[sample] * density) ** 2 + (force.values[sample] * std) ** 2
    return values, np.sqrt(variance)


def spread_part(result: Result) -> Result | None:
    """The result with only its footprints and the pressures that act, if it has any."""
    forces = [f for f in result.forces if f.peak and (f.footprint or isinstance(f.load, Pressure))]
    if not forces or isinstance(result.model, MeasuredModel):
        return None
    return replace(result, forces=forces)


def field_unit(result: Result) -> str:
    """That of ``force_field``."""
    simplices = Skin.of(_body(result)).simplices
    return "N" if simplices is None else "N/m" if simplices.dimension == 1 else "Pa"


def footprints(result: Result, sample: int = 0) -> list[tuple[ForceHistory, Array, Array]]:
    """Each load's field for one unit of it, and its standard deviation. Only an axle's moves."""
    if result not in _footprints or any(force.axle for force in result.forces):
        _footprints[result] = list(_footprints_of(result, Skin.of(_body(result)), sample))
    return _footprints[result]


def _body(result: Result) -> Body:
    assert not isinstance(result.model, MeasuredModel)
    return result.model.body if isinstance(result.model, ModalModel) else result.model


def _footprints_of(
    result: Result, skin: Skin, sample: int
) -> Iterator[tuple[ForceHistory, Array, Array]]:
    for force in result.forces:
        if force.footprint is not None:
            yield force, force.footprint.density, force.footprint.std
        elif isinstance(load := force.load_at(sample), Force | Pressure):
            shares = skin.nodal_forces(load)
            density = shares if skin.simplices is None else skin.simplices.density(shares)
            yield force, density, 0 * density
