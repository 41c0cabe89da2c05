"""Parameters on the tape: their coordinates, values and distributions."""
