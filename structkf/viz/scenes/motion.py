"""The deforming structure, and its mode shapes."""

from contextlib import suppress
from dataclasses import replace
from numbers import Integral

import numpy as np
from scipy.spatial import KDTree

from structkf._values import Array
from structkf.channels import SI_UNITS, Direction, Quantity, Sensor
from structkf.errors import InputError
from structkf.estimation.result import Result
from structkf.estimation.virtual import response_field
from structkf.fem.continuum import Continuum
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.structure import Field, field_of
from structkf.modal.model import ModalModel
from structkf.viz.geometry.stage import Stage
from structkf.viz.scenes.forces import Loading, when
from structkf.viz.scenes.scene import Frame, Scale, Scene
from structkf.viz.text.wording import amount, number, place
from structkf.viz.thinning import acting, eventful, highest

SWING = 0.07  # of the structure's size, for the largest displacement


def response_scene(
    result: Result,
    stage: Stage,
    quantity: Quantity,
    direction: Direction | None = None,
    uncertainty: bool = False,
) -> Scene:
    """The structure as it moves, coloured by a quantity or by its standard deviation."""
    model, motion = result.model, result.motion
    if motion is None or not isinstance(model, ModalModel):
        raise InputError(
            "This result holds no motion of the structure, which takes a modal model. Show the "
            "force, or list virtual sensors and plot those."
        )
    if direction is None and isinstance(model.body, NodalBody) and quantity == "stress":
        direction = _most_stressed_axis(model, motion.displacement.std(axis=0))
    if direction is None and isinstance(model.body, NodalBody) and quantity != "strain":
        # The default, the surface's normal, would change its sign from one face to the next.
        moved = model.body.translations(model.shapes @ motion.displacement.std(axis=0))
        direction = "xyz"[np.abs(moved).max(axis=0).argmax()]
    std = response_field(result, quantity, 0, direction)[1]
    field = field_of(quantity)
    on_skin = stage.strains if field == "strain" else stage.skin.values
    along = Sensor("field", direction=direction).direction
    # Some thousand nodes tell when a field is largest; all of them then say how large.
    probes = model.body.coordinates[:: len(stage.nodes) // 1500 + 1]
    modal = getattr(motion, quantity, motion.displacement)
    sample = _largest(modal, model.shapes_at(probes, field, along))
    name, unit = quantity.capitalize(), SI_UNITS[quantity]
    if not uncertainty:
        limit = np.abs(response_field(result, quantity, sample, direction)[0]).max()
        scale = Scale(name, unit, float(limit))
    elif std is None:
        raise InputError(
            f'The method "{result.method}" gave no covariance of the motion, so there is no '
            'uncertainty to draw. Estimate with "auto".'
        )
    else:
        scale = Scale("Standard deviation", unit, float(std.max()), signed=False)
    gain = magnification(stage, model, motion.displacement)
    forces = acting(result.forces)
    loading = Loading.of(stage, forces)
    tree = KDTree(stage.skin.points)

    def frame(k: int) -> Frame:
        shift = gain * stage.displacements(model.shapes @ motion.displacement[k])
        nodal = std if uncertainty else response_field(result, quantity, k, direction)[0]
        placed = loading.at(forces, k)
        riders = [shift[tree.query(points)[1]] for points, _, _ in placed.anchors]
        marks = placed.frame(np.array([f.values[k] for f in forces]), riders)
        return replace(
            marks, values=on_skin(np.asarray(nodal)), shift=shift, subtitle=when(result, k)
        )

    return Scene(
        stage=stage,
        title=(f"Uncertainty of the {quantity}" if uncertainty else name)
        + _component(stage, field, direction),
        frame=frame,
        scale=scale,
        sample=sample,
        stretch=ringing(result),
        reach=loading.reach,
        note=f"motion drawn {number(gain, 2)} times its size" if stage.spatial else "",
    )


def mode_scene(model: ModalModel, mode: int) -> Scene:
    """One mode, numbered from 1."""
    if not isinstance(model, ModalModel):
        raise InputError(
            f"A {type(model).__name__} has no mode shapes to draw. Give what modal_model or "
            "read_modes returns."
        )
    if not isinstance(mode, Integral) or not 1 <= mode <= model.mode_count:
        raise InputError(f"The modes are numbered 1 to {model.mode_count}, and not {mode!r}.")
    stage = Stage(model)
    shift = stage.displacements(model.shapes[:, mode - 1])
    size = np.linalg.norm(shift, axis=1)
    largest = size.max() or 1.0
    along = shift @ np.eye(3)[np.abs(shift).max(axis=0).argmax()]
    if not isinstance(model.body, NodalBody):
        along = shift @ stage.upward
    # Motion along one axis has a sign. Any other is coloured by its magnitude.
    signed = np.allclose(np.abs(along), size, atol=0.1 * largest)
    values = along if signed else size
    frequency, damping = model.frequencies[mode - 1], model.damping_ratios[mode - 1]
    frame = Frame(
        values=np.where(stage.skin.fixed, np.nan, 100 * values / largest),
        shift=shift * SWING * stage.size / largest,
        subtitle=f"{amount(frequency, 'Hz', 4)}, {number(100 * damping, 2)} % damping",
    )
    scale = Scale("Share of the largest", "%", 100, signed)
    return Scene(stage=stage, title=f"Mode {mode}", frame=lambda _: frame, scale=scale)


def magnification(stage: Stage, model: ModalModel, displacement: Array) -> float:
    """The factor that makes the largest motion plain to see."""
    step = len(stage.skin.points) // 500 + 1
    shapes = np.column_stack([stage.displacements(s)[::step].ravel() for s in model.shapes.T])
    shift = stage.displacements(model.shapes @ displacement[_largest(displacement, shapes)])
    return float(SWING * stage.size / (np.linalg.norm(shift, axis=1).max() or SWING * stage.size))


def ringing(result: Result) -> slice:
    """The stretch of the forces, lengthened to two cycles of the mode that moves most."""
    stretch, samples = eventful(result.forces, len(result.time)), len(result.time)
    if result.motion is None or not isinstance(result.model, ModalModel):
        return stretch
    q = result.motion.displacement[:: samples // 5000 + 1]
    cycles = result.model.frequencies[q.std(axis=0).argmax()] * (result.time[1] - result.time[0])
    length = int(2 / max(cycles, 1 / samples))
    return slice(stretch.start, min(max(stretch.stop, stretch.start + length), samples))


def _most_stressed_axis(model: ModalModel, sizes: Array) -> str:
    """For modes of these rms sizes. That of most motion is across a shell, where there is none."""
    points, levels = model.body.coordinates[:: len(model.body.coordinates) // 1500 + 1], {}
    for axis in "xyz":
        with suppress(InputError):  # which the field itself raises again, if no axis has any
            levels[axis] = float(np.linalg.norm(model.shapes_at(points, "stress", axis) * sizes))
    return max(levels, key=lambda axis: levels[axis], default="x")


def _component(stage: Stage, field: Field, direction: Direction | None) -> str:
    """The words that say which part of a field is shown."""
    if not stage.spatial or (direction is None and field == "displacement"):
        return ""
    along = f" along {place('x' if direction is None else direction)}"
    return along + " on the upper surface" * (
        field != "displacement" and isinstance(stage.body, Continuum)
    )


def _largest(modal: Array, shapes: Array) -> int:
    """The sample at which ``shapes @ modal`` has its largest entry.

    In a long record only the sample of greatest mean square in each of 4000 stretches is tried.
    """
    energy = np.einsum("ki,ki->k", modal @ (shapes.T @ shapes), modal)
    samples = highest(energy, 4000)
    parts = np.array_split(samples, len(samples) // 256 + 1)
    peaks = np.concatenate([np.abs(modal[part] @ shapes.T).max(axis=1) for part in parts])
    return int(samples[peaks.argmax()])
