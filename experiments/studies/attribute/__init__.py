"""`attribute`: the share of infections that stems from each route."""
