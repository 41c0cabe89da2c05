"""What a file's columns are, where the spec does not say."""
