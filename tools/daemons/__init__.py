"""The three daemons. Each is a short loop from a source through a signal block to a sink."""
