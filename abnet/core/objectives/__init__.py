"""What an agent minimises: its gradient, its bounds and its penalties."""
