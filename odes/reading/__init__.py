"""From what people write to what a scenario is made of: equations, SBML, TOML and tables."""
