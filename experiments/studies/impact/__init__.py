"""`impact`: what a scenario's interventions avert."""
