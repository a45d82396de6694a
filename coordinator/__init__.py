"""The coordinator as a FastAPI service, with its dashboard."""
