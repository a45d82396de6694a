"""Objectives, and what is computed from their optimum."""
