"""Capture histories as a term of the likelihood, and how they are simulated, decoded and projected."""
