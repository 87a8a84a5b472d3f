"""Node numbers, and DOF labels as test engineers write them."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import IndexArray, unmasked
from structkf.errors import InputError
from structkf.fem.mesh import Mesh

COMPONENTS = ("X", "Y", "Z", "RX", "RY", "RZ")

_LABEL = re.compile(
    r"(?P<node>-?\d{1,15})(?:"
    r"[\s:,;._]*(?P<before>[+-]?)(?P<name>[RU]?[XYZ])(?P<after>[+-]?)"
    r"|[\s:,;._]+(?P<number>0?[0-6]))?"
)


def parse_label(text: str) -> tuple[int, int | None, float] | None:
    """The node, the component (1 to 6) and the sign of ``101Z-``, ``101:+RX`` or ``101.3``.

    The component of a bare ``101`` is None, and 0 marks a coordinate that is not physical.
    """
    match = _LABEL.fullmatch(text.strip().upper())
    if match is None or (match["before"] and match["after"]):
        return None
    component = int(match["number"]) if match["number"] else None
    if match["name"]:
        component = COMPONENTS.index(match["name"].removeprefix("U")) + 1
    return int(match["node"]), component, -1.0 if "-" in (match["before"], match["after"]) else 1.0


def dof_table(dofs: Iterable[str] | ArrayLike) -> IndexArray:
    """(dofs, 2) node numbers and components, from such pairs or from labels.

    A component is negative where the DOF points against its axis.
    """
    given = unmasked(dofs)
    if given.dtype.kind == "U" and given.ndim == 1:
        given = np.array([_pair(label) for label in given.tolist()])
    if given.dtype.kind not in "iuf" or given.shape[1:] != (2,) or not len(given):
        raise InputError(
            'A DOF map is a list of labels such as "101Z+", or of (node, component) pairs.'
        )
    if (wrong := (given != np.round(given)).any(axis=1) | (np.abs(given[:, 1]) > 6)).any():
        node, component = given[wrong][0]
        raise InputError(
            f"The DOF map has the pair ({node:g}, {component:g}). Give a node's number and a "
            "component from 1 to 6."
        )
    table = given.astype(np.int64)
    table.flags.writeable = False
    return table


def node_labels(mesh: Mesh) -> IndexArray:
    """The nodes' numbers: the mesh's own, or else counted from 1."""
    return np.arange(1, len(mesh.points) + 1) if mesh.labels is None else mesh.labels


def find_labels(
    labels: IndexArray, wanted: ArrayLike, order: IndexArray | None = None
) -> IndexArray:
    """Where each of ``wanted`` stands in ``labels``, or -1. ``order`` is ``argsort(labels)``."""
    order = np.argsort(labels) if order is None else order
    wanted = np.asarray(wanted, dtype=np.int64)
    index = order[np.searchsorted(labels, wanted, sorter=order).clip(max=len(labels) - 1)]
    return np.where(labels[index] == wanted, index, -1)


def _pair(label: str) -> tuple[int, int]:
    node, component, sign = parse_label(label) or (0, None, 1.0)
    if component is None:
        raise InputError(
            f'The DOF map has the entry "{label[:40]}". Give a node and a component, such as '
            '"101Z+" or "101.3".'
        )
    return node, int(sign) * component
