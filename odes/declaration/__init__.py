"""What a model is: its parts, its equations, and what follows from those alone."""
