# Many predictions in one message, with class probabilities. [*] makes one row of each element.
#   image-batches  {"at": "2026-01-05T10:00:00Z", "items": [{"sku": 17, "probabilities": [0.1, 0.7, 0.2]}, ...]}
#   image-reviews  {"skus": [17, ...], "verdicts": ["shirt", ...]}
models:
  catalogue:
    predictions:
      topic: image-batches
      id: items[*].sku
      time: at
      prediction: items[*].probabilities
    labels:
      topic: image-reviews
      id: skus[*]
      label: verdicts[*]
    classes: [shoe, shirt, hat]
