"""Networks, taps and faults for tests and benchmarks."""
