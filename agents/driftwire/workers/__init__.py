"""The service: a Faust app whose route, monitor and forecast agents drive the pure core from Kafka."""
