"""A whole study: the file that lists its analyses, running them all, and the report."""
