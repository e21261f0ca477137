"""Runs the worker's monitor over files."""
