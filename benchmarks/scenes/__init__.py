"""Data with known truth, which the benchmarks and the tests share."""
