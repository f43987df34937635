"""`compare`: runs against the ODE."""
