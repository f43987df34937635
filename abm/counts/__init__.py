"""The `counts` engine: Gillespie's direct method, with many runs side by side in vector lanes."""
