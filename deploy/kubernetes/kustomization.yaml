# Create the secret first (see secret.example.yaml), then: kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [deployment.yaml, service.yaml, disruption-budget.yaml]
images:
  # Set newName to where you pushed the image.
  - name: driftwire
    newTag: 0.1.0
# The map's name follows its content, so a change of config restarts the workers.
configMapGenerator:
  - name: driftwire
    files: [driftwire.yaml]
