"""First contact: a config guessed from samples, and a check of a config against the cluster."""
