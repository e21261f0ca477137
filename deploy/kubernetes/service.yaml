# Headless: each worker exports only its own models, so every one must be scraped.
apiVersion: v1
kind: Service
metadata:
  name: driftwire
  labels: {app.kubernetes.io/name: driftwire}
spec:
  clusterIP: None
  # A worker that is not ready is the one whose metrics matter most.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: driftwire}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
