"""Modes as their file has them, and their real, mass-normalised form."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray
from structkf.diagnostics import warn
from structkf.errors import InputError
from structkf.io.decks.properties import Properties
from structkf.io.meshes.builder import Geometry
from structkf.io.unit_systems import UnitSystem


@dataclass(frozen=True, eq=False, kw_only=True)
class FileModes:
    """``shapes`` is (modes, nodes, 3 or 6), along the nodes' own axes if ``local``.

    A modal mass or a damping ratio of zero is one that the file does not give. A result file
    names its ``solver``, and ``tensors`` gives its strain and stress shapes on a mesh.
    """

    labels: IndexArray
    shapes: Array | ComplexArray
    frequencies: Array | None
    modal_masses: ComplexArray
    damping_ratios: Array
    geometry: Geometry | None = None
    units: UnitSystem | None = None
    local: bool = False
    solver: str = ""
    properties: Properties = field(default_factory=Properties)
    tensors: Callable[[Geometry, Properties], dict[str, Array]] | None = None


def peak_at_one(shapes: Array | ComplexArray) -> bool:
    """Whether every shape is scaled to a largest value of 1, by any of the usual measures."""
    moved = shapes[:, :, :3]
    peaks = [np.abs(shapes).max(axis=(1, 2)), np.abs(moved).max(axis=(1, 2))]
    peaks.append(np.linalg.norm(moved, axis=2).max(axis=1))
    return bool(np.isclose(peaks, 1, rtol=1e-4, atol=0).any(axis=0).all())


def mass_normalised(shapes: Array | ComplexArray, masses: ComplexArray) -> Array:
    """The real shapes ``psi / sqrt(m)``, each turned to the phase at which it is most nearly real.

    With no modal masses the shapes are taken as normalised already, unless they plainly are not.
    """
    flat = shapes.reshape(len(shapes), -1)
    if not masses.any():
        if peak_at_one(shapes):
            raise InputError(
                "The largest value of every mode shape is 1, and no modal masses are given, so the "
                "size of a force cannot be found. Give modal_mass, or export mass-normalised modes."
            )
        warn(
            "modal-mass-assumed",
            "No modal masses are given, so the shapes are taken as mass-normalised. If they are "
            "not, every force is wrong in size. Give modal_mass = 1 to confirm it.",
        )
        masses = np.ones_like(masses)
    elif not masses.all():
        lacking = np.flatnonzero(masses == 0)[0] + 1
        raise InputError(f"Mode {lacking} has no modal mass, though others do. Give modal_mass.")
    if not (np.iscomplexobj(flat) or masses.imag.any() or (masses.real < 0).any()):
        return np.real(shapes) / np.sqrt(masses.real)[:, None, None]
    flat = flat / np.sqrt(masses)[:, None]
    phase = np.angle((flat**2).sum(axis=1)) / 2
    turned = flat * np.exp(-1j * phase)[:, None]
    lost = np.linalg.norm(turned.imag, axis=1) / np.linalg.norm(turned, axis=1)
    if lost.max() > 0.05:
        warn(
            "modes-complex",
            f"The mode shapes are complex, and their nearest real ones are used. Mode "
            f"{lost.argmax() + 1} loses most, an imaginary part of {lost.max():.0%}. "
            'kind = "measured" keeps complex modes.',
        )
    if (turn := np.degrees(np.abs(phase))).max() > 20:
        warn(
            "modes-complex",
            f"Mode {turn.argmax() + 1} had to be turned by {turn.max():.0f} degrees to be real, "
            "so its modal mass is doubtful. Check the sign of the driving point.",
        )
    return turned.real.reshape(shapes.shape)
