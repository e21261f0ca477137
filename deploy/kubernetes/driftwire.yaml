kafka:
  brokers: kafka:9093
  security_protocol: SASL_SSL
  sasl_mechanism: SCRAM-SHA-512
  username: driftwire
  password_file: /etc/driftwire/secrets/password
  ca_file: /etc/driftwire/secrets/ca.crt
log:
  format: json
