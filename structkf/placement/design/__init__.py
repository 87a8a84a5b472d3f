"""Which layout is best? Candidates, objectives and the optimiser."""
