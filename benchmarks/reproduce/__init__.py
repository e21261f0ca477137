"""The papers' results, and the targets of the default settings."""
