"""Rankings, fit tests, simulations, decoding and projections."""
