"""What every layer uses: errors, limits, records, and reading and writing files."""
