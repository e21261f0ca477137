"""Drift of features together, and of embeddings."""
