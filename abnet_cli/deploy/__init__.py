"""From a description of a network to what each participant runs."""
