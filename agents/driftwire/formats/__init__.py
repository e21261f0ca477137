"""How records are read: from Kafka messages and from files."""
