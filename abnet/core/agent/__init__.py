"""The agent as a state machine, with the site that it serves. It has no sockets, clock or randomness of its own."""
