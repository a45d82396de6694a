"""What a site holds, and how it is opened for one run."""
