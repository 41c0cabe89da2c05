"""Running many tasks: in this process, in local workers, or on a cluster."""
