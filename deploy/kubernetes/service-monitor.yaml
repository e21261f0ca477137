# For the Prometheus Operator; add it to kustomization.yaml if you run one. The job is named `driftwire`.
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: driftwire
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: driftwire}
  endpoints:
    - {port: metrics, interval: 15s}
