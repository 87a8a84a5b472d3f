"""The case file, and running one case or many."""
