"""The `leaps` engine, which is approximate: its cost does not grow with the population."""
