# promtool test rules deploy/monitoring/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a node that goes down, but not the idle demo
    interval: 1m
    input_series:
      - {series: 'up{job="selfsync", network="lab", instance="a"}', values: 1 1 0+0x5}
      - {series: 'up{job="selfsync", network="demo", instance="b"}', values: 0+0x7}
    alert_rule_test:
      - {eval_time: 2m, alertname: SelfsyncNodeDown, exp_alerts: []}
      - eval_time: 3m
        alertname: SelfsyncNodeDown
        exp_alerts:
          - exp_labels: {severity: critical, job: selfsync, network: lab, instance: a}
            exp_annotations: {summary: "a doesn't answer"}

  - name: a deaf node and a dead sensor
    interval: 1m
    input_series:
      - {series: 'selfsync_neighbours{instance="a"}', values: 0+0x5}
      - {series: 'selfsync_neighbours{instance="b"}', values: 2x5}
      - {series: 'selfsync_sensor_up{instance="a"}', values: 1 0 1 0 1 1}
      - {series: 'selfsync_sensor_up{instance="b"}', values: 1 0+0x4}
    alert_rule_test:
      - eval_time: 2m
        alertname: SelfsyncNoNeighbours
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a hears nobody; run selfsyncctl doctor"}
      - eval_time: 3m
        alertname: SelfsyncStaleSensor
        exp_alerts:
          - exp_labels: {severity: warning, instance: b}
            exp_annotations: {summary: "b has no valid reading, and only relays"}

  - name: disagreement beyond the uncertainty, within one network
    interval: 1m
    input_series:
      - {series: 'selfsync_estimate{network="split", instance="a"}', values: 20x5}
      - {series: 'selfsync_estimate{network="split", instance="b"}', values: 20.1x5}
      - {series: 'selfsync_uncertainty{network="split", instance="a"}', values: 0.00002x5}
      - {series: 'selfsync_uncertainty{network="split", instance="b"}', values: 0.00002x5}
      - {series: 'selfsync_estimate{network="noisy", instance="c", component="0"}', values: 5x5}
      - {series: 'selfsync_estimate{network="noisy", instance="c", component="1"}', values: 9x5}
      - {series: 'selfsync_estimate{network="noisy", instance="d", component="0"}', values: 5.1x5}
      - {series: 'selfsync_uncertainty{network="noisy", instance="c"}', values: 0.3x5}
      - {series: 'selfsync_uncertainty{network="noisy", instance="d"}', values: 0.3x5}
    alert_rule_test:
      - eval_time: 3m
        alertname: SelfsyncNodesDisagree
        exp_alerts:
          - exp_labels: {severity: critical, network: split}
            exp_annotations: {summary: "The nodes of split disagree; it may be partitioned"}

  - name: stuck, as against following noisy sensors
    interval: 1m
    input_series:
      - {series: 'selfsync_settled{instance="stuck"}', values: 0+0x9}
      - {series: 'selfsync_unsettled_reason{instance="stuck", reason="converging"}', values: 1x9}
      - {series: 'selfsync_settled{instance="noisy"}', values: 0+0x9}
      - {series: 'selfsync_unsettled_reason{instance="noisy", reason="converging"}', values: 1x9}
      - {series: 'selfsync_uncertainty{instance="noisy"}', values: 0.3x9}
    alert_rule_test:
      - {eval_time: 4m, alertname: SelfsyncUnsettled, exp_alerts: []}
      - eval_time: 6m
        alertname: SelfsyncUnsettled
        exp_alerts:
          - exp_labels: {severity: warning, instance: stuck}
            exp_annotations: {summary: "stuck has been unsettled for 5 minutes; selfsyncctl status says why"}

  - name: unsettled for any other reason, with an uncertainty or without
    interval: 1m
    input_series:
      - {series: 'selfsync_settled{instance="a"}', values: 0+0x9}
      - {series: 'selfsync_unsettled_reason{instance="a", reason="no_majority"}', values: 1x9}
      - {series: 'selfsync_settled{instance="b"}', values: 0+0x9}
      - {series: 'selfsync_unsettled_reason{instance="b", reason="upstream"}', values: 1x9}
      - {series: 'selfsync_uncertainty{instance="b"}', values: 0.3x9}
      - {series: 'selfsync_settled{instance="c"}', values: 1x9}
    alert_rule_test:
      - eval_time: 6m
        alertname: SelfsyncUnsettled
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a has been unsettled for 5 minutes; selfsyncctl status says why"}
          - exp_labels: {severity: warning, instance: b}
            exp_annotations: {summary: "b has been unsettled for 5 minutes; selfsyncctl status says why"}

  - name: a lasting outlier and a failing output, but not passing ones, and not two quantities that differ
    interval: 1m
    input_series:
      - {series: 'selfsync_outlier{instance="a", quantity="humidity"}', values: 1x5}
      - {series: 'selfsync_outlier{instance="b"}', values: 0 1 0 1 0 0}
      - {series: 'selfsync_output_up{instance="a"}', values: 0+0x5}
      - {series: 'selfsync_output_up{instance="b"}', values: 1 0 1 0 1 1}
      - {series: 'selfsync_estimate{network="lab", instance="a"}', values: 20x5}
      - {series: 'selfsync_uncertainty{network="lab", instance="a"}', values: 0.1x5}
      - {series: 'selfsync_estimate{network="lab", instance="a", quantity="humidity"}', values: 45x5}
      - {series: 'selfsync_uncertainty{network="lab", instance="a", quantity="humidity"}', values: 0.1x5}
    alert_rule_test:
      - eval_time: 3m
        alertname: SelfsyncOutlier
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, quantity: humidity}
            exp_annotations: {summary: "a has an outlying humidity reading; check its sensor"}
      - eval_time: 3m
        alertname: SelfsyncOutputFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a can't deliver its result; selfsyncctl doctor says why"}
      - {eval_time: 3m, alertname: SelfsyncNodesDisagree, exp_alerts: []}
