"""A reader for each layout of histories."""
