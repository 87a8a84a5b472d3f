"""The solver for lasting loads: long stretches, line by line of their spectrum."""
