"""What the two services have in common: configuration, credentials, logs and serving."""
