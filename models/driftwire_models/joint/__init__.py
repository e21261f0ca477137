"""Drift of features together, and of embeddings. Both turn a row into a few codes for SLWE to watch."""

from driftwire_models.joint._embedding import EmbeddingChange, EmbeddingDrift
from driftwire_models.joint._joint import ChangedPair, JointChange, JointDrift

__all__ = ["ChangedPair", "EmbeddingChange", "EmbeddingDrift", "JointChange", "JointDrift"]
