# KServe's inference logger, V1 and V2, with requests and responses on one topic.
# The model's name here is the InferenceService's. A label names its request and its row in the batch.
# A request's name is the `id` in the V2 response, or the Ce-Id header that its caller sent:
#   iris-labels  {"request": "5f2c", "row": 1, "label": 2}
models:
  iris:
    predictions:
      topic: inference-log
      format: kserve
      # prediction: outputs.predict_proba[*]   # a V2 output other than the first
    labels:
      topic: iris-labels
      id: request
      row: row
    feature_names: [sepal_length, sepal_width, petal_length, petal_width]
