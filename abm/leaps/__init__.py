"""The `leaps` engine, the one that is approximate: its cost does not grow with the population."""
