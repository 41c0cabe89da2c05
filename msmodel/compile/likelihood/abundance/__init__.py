"""The animals that were never seen, and the numbers present."""
