"""What operators see of a worker: logs, metrics, health checks and status."""
