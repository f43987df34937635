"""One declaration per paper. Each module's `model` carries that paper's main values."""
