"""The marginal likelihood: the latent coordinates integrated out, by quadrature or by Laplace's method."""
