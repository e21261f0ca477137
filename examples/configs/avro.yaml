# Avro through Schema Registry. Needs the extra `registry`.
# The schema has the fields order_id, score and inputs. Labels are plain JSON on the topic `labels`.
registry:
  url: http://localhost:8081
  # username: driftwire
  # password_file: /run/secrets/registry-password
models:
  churn-avro:
    predictions:
      topic: churn-avro
      format: avro
      id: order_id
      prediction: score
      features: inputs
    threshold: 0.5
