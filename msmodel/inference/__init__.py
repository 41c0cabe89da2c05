"""A compiled model to a fit or a posterior."""
