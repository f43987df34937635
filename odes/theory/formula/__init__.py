"""R0 as a formula: start at `derivation.py`."""
