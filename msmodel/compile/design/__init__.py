"""Formulas and GEMACO phrases to design matrices."""
