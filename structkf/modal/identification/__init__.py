"""Models identified from records in which the force was measured."""
