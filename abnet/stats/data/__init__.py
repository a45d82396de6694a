"""Reading files and frames into columns."""
