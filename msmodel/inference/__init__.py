"""A target to a maximum-likelihood fit or a posterior."""
