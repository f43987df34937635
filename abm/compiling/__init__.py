"""What the compiled engines need of Numba: decorators, arithmetic and a cache."""
