"""Judging a result against its own record."""
