"""State spaces: sensor rows, discretisations and forward simulation."""
