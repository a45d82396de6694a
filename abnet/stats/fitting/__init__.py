"""One fit as the coordinator leads it: its set-up, its rounds or Newton steps, its end and its result."""
