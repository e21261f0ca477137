# Protobuf through Schema Registry. Needs the extra `registry`.
# The schema has the fields order_id, score and inputs. Labels are plain JSON on the topic `labels`.
registry:
  url: http://localhost:8081
  # username: driftwire
  # password_file: /run/secrets/registry-password
models:
  churn-protobuf:
    predictions:
      topic: churn-protobuf
      format: protobuf
      id: order_id
      prediction: score
      features: inputs
    threshold: 0.5
