"""`fit`: a posterior from surveys."""
