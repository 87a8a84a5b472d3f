"""The solver for hits: short windows in tiles of time and frequency."""
