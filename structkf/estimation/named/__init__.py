"""Running a named filter on a problem."""
