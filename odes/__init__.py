"""What a model is, and all that can be computed without simulating.

The public names are in `__init__.pyi`.
"""

import lazy_loader

# Each name loads on first use: NumPy, SymPy and Mesa are slow to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
