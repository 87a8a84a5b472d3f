"""Scenes, plots and the report."""
