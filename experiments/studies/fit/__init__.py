"""`fit`: a posterior from surveys of prevalence."""
