"""The values that a model reports, each labelled by its indices."""
