"""`threshold`: where outbreaks start to grow."""
