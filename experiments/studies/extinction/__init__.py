"""`extinction`: the chance that the infection dies out."""
