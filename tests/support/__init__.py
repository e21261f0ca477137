"""Real brokers and real worker processes, for tests and benchmarks."""
