"""What several commands need: the session, its options, fits and documents."""
