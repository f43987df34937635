"""`persistence`: how long an established infection lasts."""
