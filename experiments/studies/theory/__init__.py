"""`theory`: everything that can be said without simulating."""
