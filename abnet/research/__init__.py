"""The paper: its experiment, its figures and its theorem."""
