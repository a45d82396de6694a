"""The analyses. Each is the `ANALYSIS` of its own file, and has its name in `abnet.stats.ANALYSES`."""
