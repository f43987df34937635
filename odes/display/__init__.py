"""A model for other eyes: its equations, events and flow diagram."""
