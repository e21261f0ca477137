# All state is in Kafka, so workers need no volume and no stable name.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: driftwire
  labels: {app.kubernetes.io/name: driftwire}
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: driftwire}
  template:
    metadata:
      labels: {app.kubernetes.io/name: driftwire}
    spec:
      # Time for a last checkpoint.
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      # Service links would set DRIFTWIRE_* variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: driftwire:0.1.0
          args: [worker]
          env:
            - {name: DRIFTWIRE_CONFIG, value: /etc/driftwire/config/driftwire.yaml}
          ports:
            - {name: metrics, containerPort: 9464}
          resources:
            # No CPU limit: throttling would delay alarms.
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 3Gi}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/driftwire/config, readOnly: true}
            - {name: secrets, mountPath: /etc/driftwire/secrets, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: driftwire}
        - name: secrets
          secret: {secretName: driftwire-kafka, defaultMode: 0440}
        - name: scratch
          emptyDir: {}
