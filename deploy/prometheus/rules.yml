# Generated from deploy/generate/alerts.py by `make dashboards`. Do not edit.
groups:
- name: driftwire
  rules:
  - alert: DriftwirePerformanceDrift
    expr: (group by (model, detector, subject, segment) (max_over_time(driftwire_drifting{detector=~"lfr|drifter"}[300s])
      or time() - driftwire_last_drift_timestamp_seconds{detector=~"lfr|drifter"} < 300)) > 0
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: 'The performance of {{ $labels.model }}{{ if $labels.segment }} ({{ $labels.segment }}){{ end }}
        has changed: {{ $labels.subject }}'
      runbook: docs/runbook.md#driftwireperformancedrift
  - alert: DriftwireInputDrift
    expr: (group by (model, detector, subject, segment) (max_over_time(driftwire_drifting{detector=~"slwe|drifter"}[300s])
      or time() - driftwire_last_drift_timestamp_seconds{detector=~"slwe|drifter"} < 300)) > 0
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: The distribution of {{ $labels.subject }} has changed for {{ $labels.model }}{{ if $labels.segment
        }} ({{ $labels.segment }}){{ end }}
      runbook: docs/runbook.md#driftwireinputdrift
  - alert: DriftwireForecastBreach
    expr: (group by (model, subject) (max_over_time(driftwire_forecast_breach_timestamp_seconds[300s]))) > 0
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.subject }} of {{ $labels.model }} is creeping past its limit'
      runbook: docs/runbook.md#driftwireforecastbreach
  - alert: DriftwireSilentModel
    expr: (group by (model, detector, subject, segment) (max_over_time(driftwire_drifting{detector="input", subject=~"silence|predictions_stopped"}[300s])
      or time() - driftwire_last_drift_timestamp_seconds{detector="input", subject=~"silence|predictions_stopped"}
      < 300)) > 0
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.model }} has stopped sending predictions'
      runbook: docs/runbook.md#driftwiresilentmodel
  - alert: DriftwireLabelsStopped
    expr: (group by (model, detector, subject, segment) (max_over_time(driftwire_drifting{detector="input", subject=~"labels_stopped|labels_unmatched"}[300s])
      or time() - driftwire_last_drift_timestamp_seconds{detector="input", subject=~"labels_stopped|labels_unmatched"}
      < 300)) > 0
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: Labels of {{ $labels.model }} have stopped, or match no prediction
      runbook: docs/runbook.md#driftwirelabelsstopped
  - alert: DriftwireFeedFault
    expr: (group by (model, detector, subject, segment) (max_over_time(driftwire_drifting{detector="input", subject!~"silence|predictions_stopped|labels_stopped|labels_unmatched"}[300s])
      or time() - driftwire_last_drift_timestamp_seconds{detector="input", subject!~"silence|predictions_stopped|labels_stopped|labels_unmatched"}
      < 300)) > 0
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: 'The feed of {{ $labels.model }} has a fault: {{ $labels.subject }}'
      runbook: docs/runbook.md#driftwirefeedfault
  - alert: DriftwireDeadLetters
    expr: (sum by (topic) (increase(driftwire_dead_letters_total[10m])) / clamp_min(sum by (topic) (increase(driftwire_messages_total[10m])),
      100)) > 0.01
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: Over 1% of the messages on {{ $labels.topic }} are refused
      runbook: docs/runbook.md#driftwiredeadletters
  - alert: DriftwireLag
    expr: (sum by (topic) (driftwire_lag_records) - 60 * (sum by (topic) (rate(driftwire_messages_total[5m])) or
      0 * sum by (topic) (driftwire_lag_records))) > 10000
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: Workers are behind on {{ $labels.topic }}, so drift will be reported late
      runbook: docs/runbook.md#driftwirelag
  - alert: DriftwireWorkerDown
    expr: (1 - up{job="driftwire"} or absent(up{job="driftwire"})) > 0
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: '{{ if $labels.instance }}Worker {{ $labels.instance }} is down{{ else }}No worker runs{{ end }}'
      runbook: docs/runbook.md#driftwireworkerdown
  - alert: DriftwireWorkerStalled
    expr: (1 - driftwire_healthy * driftwire_ready) > 0
    for: 10m
    labels:
      severity: critical
    annotations:
      summary: Worker {{ $labels.instance }} runs, but is not processing records
      runbook: docs/runbook.md#driftwireworkerstalled
