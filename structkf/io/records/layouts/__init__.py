"""The layouts of particular loggers and programs, one a module.

Each has a function ``read``, which gives None for a file that is not of its layout.
"""
