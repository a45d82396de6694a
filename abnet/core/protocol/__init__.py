"""What the two state machines share: messages, frames and masked totals."""
