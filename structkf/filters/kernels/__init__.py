"""The numerical recursions and products that the filters share."""
