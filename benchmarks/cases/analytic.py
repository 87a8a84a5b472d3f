"""Pinned beams and plates from their closed-form modes: truth that owes nothing to elements."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from structkf.fem.mesh import Mesh
from structkf.fem.structure import Body
from structkf.modal.model import ModalModel


@dataclass(frozen=True, eq=False)
class SineBody(Body):
    """A segment or rectangle whose DOFs are the amplitudes of products of sines."""

    size: np.ndarray
    wavenumbers: np.ndarray  # (modes, dimensions)
    amplitude: float
    half_thickness: float
    nodes: tuple

    @property
    def dof_count(self):
        return len(self.wavenumbers)

    @cached_property
    def coordinates(self):
        axes = [np.linspace(0, s, n) for s, n in zip(self.size, self.nodes, strict=True)]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))

    @cached_property
    def mesh(self):
        n = np.arange(len(self.coordinates)).reshape(self.nodes)
        if n.ndim == 1:
            return Mesh(self.coordinates, {"line": np.column_stack([n[:-1], n[1:]])})
        corners = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], axis=-1)
        return Mesh(self.coordinates, {"quad": corners.reshape(-1, 4)})

    def nearest(self, points):
        return np.clip(points, 0, self.size)

    def rows(self, field, points, direction=None):
        w = self.amplitude * np.sin(points[:, None] * self.wavenumbers).prod(axis=-1)
        if field == "displacement":
            return csr_array(w)
        if field == "strain":
            axis = 0 if direction is None else int(np.abs(direction).argmax())
            return csr_array(self.half_thickness * self.wavenumbers[:, axis] ** 2 * w)
        raise NotImplementedError(field)


def _model(body, w, damping):
    return ModalModel(body, w / (2 * np.pi), np.diag(2 * damping * w), np.eye(len(w)))


def pinned_beam(modes=53, *, length=3.0, rigidity=35.91, line_density=8.321, damping=0.01):
    """By default the beam of Aucejo 2019 and Ghibaudo 2023."""
    k = np.arange(1, modes + 1) * np.pi / length
    amplitude = np.sqrt(2 / (line_density * length))
    body = SineBody(np.array([length]), k[:, None], amplitude, 1e-3, (301,))
    return _model(body, k**2 * np.sqrt(rigidity / line_density), damping)


def pinned_plate(modes=30, *, size=(0.42, 0.36), thickness=3e-3, damping=0.005, nodes=(43, 37)):
    """By default the aluminium plate of Ghibaudo 2023."""
    rigidity, density = 70e9 * thickness**3 / (12 * (1 - 0.3**2)), 2700 * thickness
    order = np.arange(1, modes + 1)
    k = np.stack(np.meshgrid(order, order), axis=-1).reshape(-1, 2) * np.pi / size
    k = k[np.argsort((k**2).sum(axis=1), kind="stable")[:modes]]
    body = SineBody(np.array(size), k, 2 / np.sqrt(density * np.prod(size)), thickness / 2, nodes)
    return _model(body, (k**2).sum(axis=1) * np.sqrt(rigidity / density), damping)


def hammer(time, peak=15.0, start=0.008, rise=8.7 * 0.0006):
    """The papers' hammer pulse, which peaks ``rise`` seconds after ``start``."""
    r = np.maximum(time - start, 0) / rise
    return peak * r**8.7 * np.exp(8.7 * (1 - r))


def add_noise(clean, snr, seed):
    """White noise ``snr`` dB below each channel's mean square. Returns the sum and variances."""
    variance = np.mean(clean**2, axis=0) / 10 ** (snr / 10)
    noise = np.random.default_rng(seed).standard_normal(clean.shape)
    return clean + np.sqrt(variance) * noise, variance
