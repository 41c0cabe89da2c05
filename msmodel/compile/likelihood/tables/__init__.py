"""Observed columns of tables as a term of the likelihood."""
