"""Survey files as people have them. Start at `read.py`."""
