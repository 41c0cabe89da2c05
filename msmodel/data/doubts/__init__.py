"""Signs that a file, though it can be read, is not what the spec takes it for."""
