"""The `mesa` engine: one `mesa.Agent` a person. The others are tested against it."""
