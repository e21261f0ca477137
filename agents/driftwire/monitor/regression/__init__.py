"""What Drifter and the error share."""
