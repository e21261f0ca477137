route:
  receiver: example
  # One notification for a model, however many of its features moved.
  group_by: [alertname, model]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h

receivers:
  # Replace with your own pager or chat.
  - name: example
    webhook_configs:
      - url: http://127.0.0.1:9099/alerts
        send_resolved: true
