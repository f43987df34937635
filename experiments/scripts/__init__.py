"""Short experiments to copy and change. Each may be given an output folder."""
