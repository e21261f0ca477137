"""Stream workers beside Apache Kafka that report when a model in production has drifted."""
