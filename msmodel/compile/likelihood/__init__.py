"""The terms of the likelihood: capture histories, and the rows of tables."""
