# Seldon Core 2. Needs the extra `registry` (for protobuf; no registry is contacted).
# A label's id is the request's x-request-id:
#   income-labels  {"id": "cf41", "row": 0, "label": 1}
# To watch every model, use topic patterns such as seldon.default.model.{model}.outputs (docs/kafka.md).
models:
  income:
    predictions:
      topic: seldon.default.model.income.outputs
      format: seldon
    features:
      topic: seldon.default.model.income.inputs
      format: seldon
    labels:
      topic: income-labels
      row: row
    feature_names: [age, hours]
