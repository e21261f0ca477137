"""Putting files on the source topics."""
