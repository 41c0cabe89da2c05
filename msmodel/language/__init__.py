"""Spec text to a syntax tree whose nodes keep their place in the source."""
