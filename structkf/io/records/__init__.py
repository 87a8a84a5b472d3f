"""Readers of measured records, one format a file."""
