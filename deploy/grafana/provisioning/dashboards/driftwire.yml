apiVersion: 1
providers:
  - name: driftwire
    folder: Driftwire
    type: file
    options:
      path: /etc/grafana/dashboards
