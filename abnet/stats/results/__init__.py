"""A run's result: its fields, its table and its predictions."""
