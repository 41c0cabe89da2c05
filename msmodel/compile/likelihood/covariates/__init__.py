"""Data columns that have a distribution, and the unknowns that are summed out."""
