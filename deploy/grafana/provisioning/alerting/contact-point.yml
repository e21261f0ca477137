apiVersion: 1
contactPoints:
  # The rules send to this name. Replace the receiver with your own pager or chat.
  - orgId: 1
    name: driftwire
    receivers:
      - uid: driftwire-webhook
        type: webhook
        settings:
          url: $ALERT_WEBHOOK_URL
