"""Frequency responses in the files that hold them."""
