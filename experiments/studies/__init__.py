"""A module for each question that the command line answers, or a folder if it takes several."""
