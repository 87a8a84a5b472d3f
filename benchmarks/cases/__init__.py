"""Reference cases that the tests and the benchmarks share."""
