"""What a solver's deck says beside its mesh: materials, thicknesses and constraints."""
