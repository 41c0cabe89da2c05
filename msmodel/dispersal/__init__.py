"""A tool for dispersal studies: maps of territories to the look-up table of `residency`."""
