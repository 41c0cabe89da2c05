"""`new`: a spec to start from."""
