"""Structures: sparse mass, stiffness and damping matrices, with their geometry."""
