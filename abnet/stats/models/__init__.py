"""The models. Each is the `MODEL` of its own file, and has its name in `abnet.stats.FAMILIES`."""
