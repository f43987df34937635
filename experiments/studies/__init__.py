"""One module for each question that the command line answers."""
