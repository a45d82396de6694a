"""What every layer uses: errors, limits, records, and reading and writing files."""

__version__ = "0.5.0"
