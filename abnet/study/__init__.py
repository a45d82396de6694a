"""What a run asks for, and how the sites agree on one design for it."""
