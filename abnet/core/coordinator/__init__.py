"""The coordinator as a state machine. It has no sockets, clock or randomness of its own."""
