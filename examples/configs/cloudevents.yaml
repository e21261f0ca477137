# CloudEvents, in binary and structured mode alike. Paths lead into the event's data;
# $envelope holds its attributes. The id and the time default to the event's own.
models:
  spam:
    predictions:
      topic: spam-scored
      format: cloudevents
      prediction: verdict
    labels:
      topic: spam-reported
      format: cloudevents
      id: $envelope.subject
      label: verdict
