"""A model or scenario for other eyes: notebooks, diagrams and SBML."""
