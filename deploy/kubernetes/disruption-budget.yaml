apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: driftwire
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: driftwire}
