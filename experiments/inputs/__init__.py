"""Scenarios by name, from TOML and Python files, and edge lists from CSV."""
