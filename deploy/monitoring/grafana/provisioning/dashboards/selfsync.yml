apiVersion: 1
providers:
  - name: selfsync
    type: file
    options:
      path: /etc/grafana/dashboards
