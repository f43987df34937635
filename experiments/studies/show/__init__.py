"""`show`: a scenario's events, and what was assumed in deriving them."""
