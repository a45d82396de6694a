"""How few rows a figure rests on, and what to hide because of that."""
