"""Choosing a filter's variances from the record."""
