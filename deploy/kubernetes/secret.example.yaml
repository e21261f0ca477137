# The shape of the secret that the workers mount. To keep it out of version control:
#   kubectl create secret generic driftwire-kafka --from-file=password --from-file=ca.crt
apiVersion: v1
kind: Secret
metadata:
  name: driftwire-kafka
stringData:
  password: replace with the Kafka user's password
  ca.crt: replace with the PEM certificate of the brokers' authority
