groups:
  - name: selfsync
    rules:
      - alert: SelfsyncNodeDown
        # The demo's targets are always listed, and usually not running.
        expr: up{job="selfsync", network!="demo"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} doesn't answer"

      - alert: SelfsyncNoNeighbours
        expr: selfsync_neighbours == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} hears nobody; run selfsyncctl doctor"

      - alert: SelfsyncNodesDisagree
        # The nodes' intervals, estimate ± uncertainty, have no point in common.
        expr: |
          max by (network, quantity, component) (selfsync_estimate - ignoring (component) group_left selfsync_uncertainty)
            > min by (network, quantity, component) (selfsync_estimate + ignoring (component) group_left selfsync_uncertainty)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The nodes of {{ $labels.network }} disagree; it may be partitioned"

      - alert: SelfsyncStaleSensor
        expr: selfsync_sensor_up == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has no valid {{ with $labels.quantity }}{{ . }} {{ end }}reading, and only relays"

      - alert: SelfsyncUnsettled
        # Readings that never rest keep a network unsettled, which is fine while it knows its uncertainty.
        expr: |
          selfsync_settled == 0
            unless (selfsync_uncertainty and ignoring (reason) selfsync_unsettled_reason{reason="converging"})
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has been unsettled for 5 minutes; selfsyncctl status says why"

      - alert: SelfsyncOutlier
        expr: selfsync_outlier == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has an outlying {{ with $labels.quantity }}{{ . }} {{ end }}reading; check its sensor"

      - alert: SelfsyncOutputFailing
        expr: selfsync_output_up == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} can't deliver its result; selfsyncctl doctor says why"
