"""The matrices of the steps, and the check that their rows are probabilities."""
