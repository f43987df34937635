"""The `mesa` engine: one `mesa.Agent` a person. The reference that the others are tested against."""
