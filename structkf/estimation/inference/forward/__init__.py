"""From the unknowns to the readings: the structure, its sensors and the places of its loads."""
