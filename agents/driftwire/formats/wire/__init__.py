"""The formats of Kafka messages. Each module's `open_message` gives the body that paths lead into."""
