"""Laplace's method, which integrates the latent coordinates out of the likelihood."""
