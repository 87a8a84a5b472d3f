"""Comparing mode shapes."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from structkf._values import Array, unmasked
from structkf.errors import InputError
from structkf.fem.imported.labels import find_labels
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.structure import Body
from structkf.modal.model import ModalModel


def mac(first: ModalModel | ArrayLike, second: ModalModel | ArrayLike | None = None) -> Array:
    """The modal assurance criterion ``|a* b|^2 / (a* a  b* b)``, (first's modes, second's modes).

    A model stands for its displacements at the nodes of the first model given, so two models may
    have different meshes; nodes with no position are matched by number. A shape that is zero at
    every point resembles nothing.

    Args:
        first: A model, or real or complex shapes, (points, modes), such as
            ``model.sensor_shapes(sensors)``.
        second: Likewise. By default the first's shapes are compared with each other.

    Returns:
        Values from 0 to 1.

    Raises:
        InputError: If the two have different numbers of points.

    Examples:
        >>> print(skf.mac(model, skf.modal_model(beam, count=3)).argmax(axis=0))
        [0 1 2]
    """
    pair = (first, first if second is None else second)
    models = [shapes for shapes in pair if isinstance(shapes, ModalModel)]
    A, B = (
        _unit_columns(_at_nodes(x, models[0].body) if isinstance(x, ModalModel) else x)
        for x in pair
    )
    if len(A) != len(B):
        raise InputError(
            f"The shapes have {len(A)} and {len(B)} points. Give both at the same points, as "
            "(points, modes) arrays; model.sensor_shapes(sensors) gives a model's."
        )
    return np.minimum(np.abs(A.conj().T @ B) ** 2, 1.0)


def _at_nodes(model: ModalModel, first: Body) -> Array:
    """The model's translations at the nodes of the body ``first``."""
    body, points = model.body, first.coordinates
    if isinstance(body, NodalBody) and isinstance(first, NodalBody):
        if body is first or not (body.located and first.located):
            return _by_number(model, body, first)
    elif body.coordinates.shape[1] != points.shape[1] or not all(map(_is_located, (body, first))):
        raise InputError(f"The {body.noun} and the {first.noun} have no points in common.")
    if not isinstance(body, NodalBody):
        return model.shapes_at(points)
    vectors = [model.shapes_at(points, direction=axis) for axis in np.eye(3).tolist()]
    return np.stack(vectors, axis=1).reshape(-1, model.mode_count)


def _is_located(body: Body) -> bool:
    return not isinstance(body, NodalBody) or body.located


def _by_number(model: ModalModel, body: NodalBody, first: NodalBody) -> Array:
    """Without positions, nodes are the same where their numbers are."""
    nodes = find_labels(body.labels, first.labels)
    if (nodes < 0).any():
        raise InputError(
            f"The second model lacks node {first.labels[nodes < 0][0]} of the first. Give the "
            "model with fewer nodes first."
        )
    return body.translations(model.shapes)[nodes].reshape(-1, model.mode_count)


def _unit_columns(shapes: ArrayLike) -> NDArray[np.complex128]:
    try:
        X = np.array(unmasked(shapes), dtype=complex)
    except (TypeError, ValueError):
        raise InputError("Mode shapes must be a ModalModel or an array of numbers.") from None
    if X.ndim not in (1, 2) or not X.size or not np.isfinite(X).all():
        raise InputError("Mode shapes must be a (points, modes) array without NaN.")
    X = X.reshape(len(X), -1)
    norms = np.linalg.norm(X, axis=0)
    return X / np.where(norms > 0, norms, 1)
