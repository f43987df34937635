"""From a paper's equations, or its SBML, to a declaration. Start reading at `convert.py`."""
