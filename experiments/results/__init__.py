"""Results, their figures and reports, and the folders that store them."""
