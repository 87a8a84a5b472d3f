"""Beam and plate elements, evaluated for many cells at once."""
