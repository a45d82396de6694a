"""Graphs of agents, and the weights on their edges."""
