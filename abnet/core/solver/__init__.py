"""The coordinator's side of a minimisation. `rounds.py` has the loop that grants AB its rounds."""
