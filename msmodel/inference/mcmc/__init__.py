"""Sampling a posterior with the No-U-Turn sampler, and summarising the draws."""
