"""Builds the site from `docs/`, the README, the notebooks and the docstrings: `make docs`."""
