"""Formulas in R's notation. They are parsed by a closed grammar, and never run as code."""
