"""`converge`: how the error falls with population size."""
