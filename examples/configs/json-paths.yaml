# Any JSON shape: say where each field is, in the value, the key or a header.
#   scoring   key "tx-17", header deployment=eu, value
#             {"meta": {"at": 1767607200000}, "result": {"score": 0.83}, "request": {"amount": 12.5, "country": "NO"}}
#   disputes  {"transaction": {"id": "tx-17"}, "outcome": "fraud"}
models:
  fraud:
    predictions:
      topic: scoring
      id: $key
      time: meta.at
      prediction: result.score
      features: request
    labels:
      topic: disputes
      id: transaction.id
      label: outcome
    threshold: 0.5
    positive_class: fraud
    classes: [ok, fraud]
    segments: [country, $headers.deployment]
