"""Meshes from other programs, with their groups, node numbers and local axes."""
