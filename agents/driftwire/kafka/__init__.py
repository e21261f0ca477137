"""Reaching a Kafka cluster: settings for both client libraries, a connection probe, and admin work."""
