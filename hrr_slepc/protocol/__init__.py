"""Cases, networks and the interface that a model implements."""
