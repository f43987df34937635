"""What a first case meets, from a model's equations alone: the disease-free state, and R0."""
