"""`hivabm explore`: the Mesa agents in a browser, on SolaraViz."""
