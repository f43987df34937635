"""The `arrays` engine: the Mesa model's individuals, one array slot each, compiled with Numba."""
