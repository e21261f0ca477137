"""Plants faults late in a user's own history, to show what Driftwire's silence on it is worth."""
