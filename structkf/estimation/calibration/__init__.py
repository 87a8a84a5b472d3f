"""Calibrating a model once, for all later records."""
