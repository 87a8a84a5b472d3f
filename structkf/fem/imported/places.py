"""Where on an imported model a channel is, by its coordinates, its label or its node's number."""

from dataclasses import dataclass, field

import numpy as np

from structkf._values import Array, IndexArray
from structkf.channels import Channel, Direction
from structkf.diagnostics import warn
from structkf.errors import InputError
from structkf.fem.imported.dofs import DofMap
from structkf.fem.imported.interpolation import NodalSpace
from structkf.fem.imported.labels import find_labels, parse_label

# Shares of the mesh's extent. Facets, and a shell's thickness, put real sensors a little off it.
_NEAR, _FAR = 0.002, 0.02
_FIBRE = 0.2  # the same for a gauge from a beam's axis, which in a stubby beam is far


@dataclass(frozen=True, eq=False)
class Placed:
    """A channel at the (1, 3) ``position`` on the mesh, or ``offset`` from there on a shell's face
    or a beam's side. ``node`` is the one that its label names."""

    position: Array
    direction: Direction | None
    node: int | None = None
    offset: Array = field(default_factory=lambda: np.zeros((1, 3)))


@dataclass(frozen=True, eq=False)
class Places:
    """Unless ``located``, the nodes have numbers but no positions. ``depth`` is how far the faces
    of the thickest shell lie from the mesh."""

    space: NodalSpace
    dofs: DofMap
    labels: IndexArray
    located: bool
    depth: float

    def of(self, channel: Channel) -> Placed:
        """Checked to lie on the model."""
        at = channel.at
        if isinstance(at, str):
            return self._by_label(channel, at)
        if at is not None and np.size(at) == 1:
            return self._by_label(channel, f"{np.ravel(at)[0]:.15g}".replace(".", "?"))
        points, point = self.space.points, np.asarray(at, dtype=float)
        if point.size == 2 and np.ptp(points[:, 2]) <= self.space.tolerance:
            point = np.append(point, points[0, 2])
        if point.shape != (3,) or not self.located:
            remedy = "" if self.located else " For coordinates, give its mesh."
            raise InputError(f"{channel.title} needs {self._forms} on this imported model.{remedy}")
        return self._by_point(channel, point)

    def _by_point(self, channel: Channel, point: Array) -> Placed:
        nearest, extent = self.space.values(point[None]) @ self.space.points, self.space.extent
        gap = float(np.linalg.norm(nearest - point)) - self.depth
        placed = Placed(nearest, channel.direction, offset=point - nearest)
        if gap <= _NEAR * extent:
            return placed
        said = (
            f"{channel.title} at ({listed(point)}) m lies {gap * 1e3:.4g} mm from the imported "
            f"model's nearest {'point' if self.space.blocks else 'node'}, ({listed(nearest[0])}) m."
        )
        if self.dofs.turns and self.space.dimensions(nearest)[0] == 1:
            if gap <= _FAR * extent:
                return placed
            if gap <= _FIBRE * extent and channel.quantity in ("strain", "stress"):
                warn("gauge-not-on-surface", f"{said} The beam is taken to reach that far.")
                return placed
        if gap > _FAR * extent:
            raise InputError(f"{said} Are its coordinates in metres, and the mesh's unit right?")
        warn("point-moved", f"{said} It is moved there.")
        return Placed(nearest, channel.direction)

    def _by_label(self, channel: Channel, at: str) -> Placed:
        if (parsed := parse_label(at)) is None or parsed[1] == 0:
            raise InputError(f"{channel.title} needs {self._forms}, not {channel.at!r}.")
        number, component, sign = parsed
        if (node := int(find_labels(self.labels, number))) < 0:
            raise InputError(
                f"{channel.title} is at node {number}, which the model lacks. Its "
                f"{len(self.labels)} nodes run from {self.labels.min()} to {self.labels.max()}."
            )
        if component is None:
            return Placed(self.space.points[[node]], channel.direction, node)
        if channel.direction is not None:
            raise InputError(f'{channel.title} has a direction, and so has "{at}". Give only one.')
        if (component > 3) != (channel.quantity == "moment"):
            raise InputError(f"{channel.title}: RX, RY and RZ are for moments, and only they are.")
        axis = sign * self.dofs.axes[node, (component - 1) % 3]
        return Placed(self.space.points[[node]], tuple(axis.tolist()), node)

    @property
    def _forms(self) -> str:
        first = f"at = [{self.labels[0]}]" if not self.located else "at = [x, y, z]"
        return f'{first} or a label such as "{self.labels[0]}Z+"'


def listed(vector: Array) -> str:
    """Its components, for a message."""
    return ", ".join(f"{x + 0.0:.6g}" for x in vector)
