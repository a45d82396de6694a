"""Files as sites keep them, and the one design that all sites agree on."""
