"""Scenarios, studies, stored results and the command. `__init__.pyi` has the public names."""

import lazy_loader

# Each name loads on first use: NumPy, SymPy and Mesa are slow to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
