"""The solver for a vehicle that crosses a beam."""
