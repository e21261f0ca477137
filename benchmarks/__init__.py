"""Measurements beside the papers' figures and beside other libraries."""
