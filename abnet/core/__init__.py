"""Minimising a sum of functions over a directed graph. It knows nothing of tables or models."""
