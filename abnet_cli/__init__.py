"""The abnet command."""
