"""The agent and the coordinator as state machines, with no sockets, clock or randomness of their own."""
