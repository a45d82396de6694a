"""Turning tables into the functions that the core minimises, and its optima into results."""
