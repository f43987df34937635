"""What the engines share: jobs and their runs, limits, rates, laws and the history."""
