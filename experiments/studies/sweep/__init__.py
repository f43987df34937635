"""`sweep`: outcomes over ranges of parameters."""
