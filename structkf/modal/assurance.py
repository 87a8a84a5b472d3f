"""Comparing mode shapes."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from structkf._values import Array
from structkf.errors import InputError
from structkf.modal.model import ModalModel


def mac(first: ModalModel | ArrayLike, second: ModalModel | ArrayLike | None = None) -> Array:
    """The modal assurance criterion ``|a* b|^2 / (a* a  b* b)``, (first's modes, second's modes).

    Shapes are real or complex (points, modes) arrays, such as ``model.sensor_shapes(sensors)``. A
    model stands for its displacements at the nodes of the first model given, so two models may
    have different meshes. Without ``second``, the shapes are compared with each other. A shape
    that is zero at every point resembles nothing.
    """
    pair = (first, first if second is None else second)
    models = [shapes for shapes in pair if isinstance(shapes, ModalModel)]
    A, B = (
        _unit_columns(_at_nodes(x, models[0]) if isinstance(x, ModalModel) else x) for x in pair
    )
    if len(A) != len(B):
        raise InputError(
            f"The shapes have {len(A)} and {len(B)} points. Give both at the same points, as "
            "(points, modes) arrays; model.sensor_shapes(sensors) gives a model's."
        )
    return np.minimum(np.abs(A.conj().T @ B) ** 2, 1.0)


def _at_nodes(model: ModalModel, reference: ModalModel) -> Array:
    points = reference.body.coordinates
    if model.body is reference.body and points.shape[1] == 3:
        return model.shapes
    if model.body.coordinates.shape[1] != points.shape[1]:
        raise InputError(
            f"A {model.body.noun} and a {reference.body.noun} have no points in common."
        )
    if points.shape[1] == 3:
        return np.vstack([model.shapes_at(points, direction=axis) for axis in "xyz"])
    return model.shapes_at(points)


def _unit_columns(shapes: ArrayLike) -> NDArray[np.complex128]:
    try:
        X = np.array(shapes, dtype=complex)
    except (TypeError, ValueError):
        raise InputError("Mode shapes must be a ModalModel or an array of numbers.") from None
    if X.ndim not in (1, 2) or not X.size or not np.isfinite(X).all():
        raise InputError("Mode shapes must be a (points, modes) array without NaN.")
    X = X.reshape(len(X), -1)
    norms = np.linalg.norm(X, axis=0)
    return X / np.where(norms > 0, norms, 1)
