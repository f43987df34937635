"""`hivabm explore`: will this outbreak die out, and does the ODE know?"""
