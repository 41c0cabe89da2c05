"""A model and its data to one object that gives log-densities, gradients and labelled quantities."""
