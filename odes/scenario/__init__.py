"""A model with its values: the start, interventions, partnerships and stage durations."""
