"""Where to observe: ranking networks, targets, the best sites and flight tracks."""
