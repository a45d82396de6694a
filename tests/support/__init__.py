"""Networks, relays and faults for tests and benchmarks."""
