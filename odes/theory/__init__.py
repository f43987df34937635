"""What can be computed of a scenario without simulating it."""
