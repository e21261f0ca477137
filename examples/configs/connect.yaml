# Kafka Connect's JSON envelope, here from a JDBC source. Decimals and dates are decoded.
# `features: $` takes every column that has no other use.
models:
  price:
    task: regression
    predictions:
      topic: jdbc.quotes
      format: connect
      id: quote_id
      time: quoted_at
      prediction: quoted_price
      label: sold_price
      features: $
