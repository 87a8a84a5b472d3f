"""Where a further sensor would mend a fault, in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from structkf._values import Array, ComplexArray
from structkf.channels import Channel, Direction, Load, Sensor
from structkf.fem.structure import Field, derivative_of
from structkf.placement.node_sample import NodeSample, describe

NOUNS = {
    "acceleration": "an accelerometer",
    "velocity": "a velocity sensor",
    "displacement": "a displacement sensor",
    "strain": "a strain gauge",
    "stress": "a stress gauge",
}


def listed(items: Sequence[object], most: int = 8) -> str:
    """``1, 2 and 3``, with a count in place of the end of a long list."""
    words = [str(item) for item in items]
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else words[0]


@dataclass(frozen=True, eq=False)
class Adviser:
    """Names places on the body. Without a node sample it says only what kind of place."""

    sensors: Sequence[Sensor]
    loads: Sequence[Load]
    node_sample: NodeSample | None = None
    blind: ComplexArray | None = None

    def for_modes(self, numbers: Sequence[int], quantity: str = "acceleration") -> str:
        """A sensor that sees what the layout misses of these modes."""
        best = None
        if self.node_sample is not None and self.blind is not None:
            best = self.node_sample.strongest("displacement", self.blind[:, np.array(numbers) - 1])
        if best is None:
            return f"Add a sensor where {'they move' if len(numbers) > 1 else 'it moves'} most."
        return f"Add {NOUNS[quantity]} near {self._words([best[0]], best[1])}."

    def for_drift(self, count: int) -> str:
        """Gauges where ``count`` unseen steady loads strain the body most, and most differently."""
        if self.node_sample is not None:
            deflections = self._unseen_deflections(self.node_sample, count)
            kinds: tuple[Field, ...] = ("strain", "displacement")
            for field in kinds:
                fields = {k: v @ deflections for k, v in self.node_sample.shapes(field).items()}
                if not any(values.any() for values in fields.values()):
                    continue
                direction = max(fields, key=lambda along: np.linalg.norm(fields[along]))
                best = linalg.qr(fields[direction].T, mode="r", pivoting=True)[1][:count]
                places = self._words(self.node_sample.points[best], direction, field)
                return f"Add {NOUNS[field]} near {'each of ' * (count > 1)}{places}."
        more = f" for each of the {count}" if count > 1 else ""
        return f"Add a strain gauge or a displacement sensor{more}."

    def for_loads(self) -> str:
        """Accelerometers at the loads that have none."""
        covered = {(s.at, s.direction) for s in self.sensors if s.quantity == "acceleration"}
        bare = [self._load(load) for load in self.loads if (load.at, load.direction) not in covered]
        if not bare:
            return "Add an accelerometer as near each load as you can."
        return f"Add an accelerometer at {'each of ' * (len(bare) > 1)}{listed(bare, 4)}."

    def _load(self, load: Channel) -> str:
        if self.node_sample is None or not isinstance(load.at, tuple):
            return f'"{load.name}"'
        return f'{describe(self.node_sample.model.body, load.at)} ("{load.name}")'

    def _unseen_deflections(self, node_sample: NodeSample, count: int) -> Array:
        model = node_sample.model
        stiffness = model.angular_frequencies[:, None] ** 2
        deflections = model.load_shapes(self.loads).T / np.where(stiffness > 0, stiffness, np.inf)
        rows = model.sensor_shapes([s for s in self.sensors if derivative_of(s.quantity) == 0])
        seen = np.vstack([rows @ deflections, np.zeros(len(self.loads))])
        return deflections @ linalg.svd(seen)[2][-count:].T

    def _words(
        self,
        points: Array | list[Array],
        direction: Direction | None,
        field: Field = "displacement",
    ) -> str:
        assert self.node_sample is not None
        places = listed(
            [describe(self.node_sample.model.body, point, field) for point in points], 4
        )
        if direction is None:
            return places
        return f"{places}, along {'xyz'[int(np.argmax(direction))]}"
