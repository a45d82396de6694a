"""One agent as a FastAPI service."""
