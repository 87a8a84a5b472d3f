"""Thin flat plates and their meshes."""
