"""Posteriors with several modes: finding them, and giving each its share of the draws."""
