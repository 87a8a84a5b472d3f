"""The cell of an Ansys element, which makes lesser shapes of a brick by repeating its nodes."""

from collections.abc import Sequence

_LINES = {1, 3, 4, 8, 10, 16, 18, 20, 23, 24, 44, 54, 59, 60, 180, 188, 288}
_CURVED_LINES = {189, 280, 289, 290}
_QUADS = {25, 28, 41, 42, 43, 63, 82, 83, 91, 93, 99, 143, 163, 181, 182, 183, 281}
_BRICKS = {5, 45, 46, 64, 65, 95, 164, 185, 186, 190, 226}
_TETRAHEDRA = {92, 98, 168, 187, 227, 285}
SHAPELESS = {12, 14, 21, 27, 37, 39, 40, 52, 153, 154, 156, *range(169, 180), 184, 200, 201, 250}
"""Springs, masses, links, contacts, and elements that only carry loads or help with meshing."""

# A shape, its corners among the element's nodes, and the nodes on its edges, in meshio's order.
_Shape = tuple[str, Sequence[int], Sequence[int]]
_TRIANGLE: _Shape = ("triangle", (0, 1, 2), (4, 5, 7))
_QUAD: _Shape = ("quad", range(4), range(4, 8))
_TETRAHEDRON: _Shape = ("tetra", range(4), range(4, 10))
_BRICK_AS_TETRAHEDRON: _Shape = ("tetra", (0, 1, 2, 4), (8, 9, 11, 16, 17, 18))
_PYRAMID: _Shape = ("pyramid", range(5), (8, 9, 10, 11, 16, 17, 18, 19))
_WEDGE: _Shape = ("wedge", (0, 1, 2, 4, 5, 6), (8, 9, 11, 12, 13, 15, 16, 17, 18))
_BRICK: _Shape = ("hexahedron", range(8), range(8, 20))


def cell_of(element: int, nodes: list[int]) -> tuple[str, list[int]] | None:
    """meshio's name and nodes for an element such as 181, or None where it has no known shape."""
    nodes = nodes + [0] * (20 - len(nodes))
    if (shape := _shape(element, nodes)) is None:
        return None
    corners, edges = [nodes[k] for k in shape[1]], [nodes[k] for k in shape[2]]
    # Any node on an edge may be left out, and the corners are all that such an element is sure of.
    if edges and all(edges):
        return f"{shape[0]}{len(corners + edges)}", corners + edges
    return shape[0], corners


def _shape(element: int, nodes: list[int]) -> _Shape | None:
    if element in _LINES | _CURVED_LINES:  # a further node only orients the section
        return "line", (0, 1), (2,) if element in _CURVED_LINES else ()
    if element in _QUADS:
        if nodes[5] and not nodes[6]:  # PLANE183 as a triangle in its own right
            return "triangle", range(3), range(3, 6)
        return _TRIANGLE if nodes[3] in (0, nodes[2]) else _QUAD
    if element in _TETRAHEDRA:
        return _TETRAHEDRON
    if element not in _BRICKS:
        return None
    if nodes[4] == nodes[5]:
        return _BRICK_AS_TETRAHEDRON if nodes[2] == nodes[3] else _PYRAMID
    return _WEDGE if nodes[2] == nodes[3] else _BRICK
