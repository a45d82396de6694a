"""The coordinator's decisions. Each depends only on the run's settings and its totals, never on timing."""
