"""Reparameterisations in which the posterior is nearly a standard normal."""
