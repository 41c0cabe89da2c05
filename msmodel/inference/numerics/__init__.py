"""Minimisation, link scales and linear algebra. Nothing here knows of a model."""
