"""Maximum likelihood: the search for the optimum, and the fit with its warnings."""
