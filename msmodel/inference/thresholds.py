"""The numbers that several parts of inference share."""

SAME_DEVIANCE = 0.01
