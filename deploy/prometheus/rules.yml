# Generated from deploy/generate/alerts.py by `make dashboards`. Do not edit.
groups:
- name: driftwire
  rules:
  - alert: DriftwirePerformanceDrift
    expr: (group by (model, detector, subject, segment) (driftwire_degraded or (max_over_time(driftwire_degraded[3600s])
      unless on (model) driftwire_degradations) and on (model) last_over_time(driftwire_degradations[3600s]) > 0))
      > 0
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.model }}{{ if $labels.segment }} ({{ $labels.segment }}){{ end }} is degraded{{ define
        "number" }}{{ if or (ge . 100.0) (le . -100.0) }}{{ printf "%.0f" . }}{{ else }}{{ printf "%.3g" . }}{{
        end }}{{ end }}{{ $subject := printf "model=%q,detector=%q,subject=%q,segment=%q" $labels.model $labels.detector
        $labels.subject $labels.segment }}{{ range $place, $one := query (printf "max by (measure, against) (driftwire_degraded_value{%[1]s}
        or last_over_time(driftwire_degraded_value{%[1]s}[3600s]) unless on (model) driftwire_degraded_value{%[1]s})"
        $subject) | sortByLabel "measure" }}{{ $own := printf "measure=%q,against=%q" $one.Labels.measure $one.Labels.against
        }}{{ range $before := query (printf "max(last_over_time(driftwire_degraded_reference{%s,%s}[3600s]))" $subject
        $own) }}{{ range $since := query (printf "max(last_over_time(driftwire_degraded_since_timestamp_seconds{%s,%s}[3600s]))"
        $subject $own) }}{{ if $place }};{{ else }}:{{ end }} {{ $one.Labels.measure }} is {{ template "number"
        $one.Value }}, against its {{ $one.Labels.against }} of {{ template "number" $before.Value }}, since {{
        humanizeTimestamp $since.Value | reReplaceAll " [+]0000" "" }}{{ end }}{{ end }}{{ end }}'
      dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3000" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
      runbook: docs/runbook.md#driftwireperformancedrift
  - alert: DriftwirePerformanceChange
    expr: (group by (model, detector, subject, segment) (max_over_time(driftwire_drifting{detector=~"lfr|drifter"}[300s])
      or time() - driftwire_last_drift_timestamp_seconds{detector=~"lfr|drifter"} < 300) unless on (model) max_over_time(driftwire_degraded[600s]))
      > 0
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.subject }} of {{ $labels.model }}{{ if $labels.segment }} ({{ $labels.segment }}){{ end
        }} has changed, and the model is not degraded{{ define "number" }}{{ if or (ge . 100.0) (le . -100.0) }}{{
        printf "%.0f" . }}{{ else }}{{ printf "%.3g" . }}{{ end }}{{ end }}{{ $subject := printf "model=%q,detector=%q,subject=%q,segment=%q"
        $labels.model $labels.detector $labels.subject $labels.segment }}{{ range $place, $one := query (printf
        "max by (category) (driftwire_drift_after{%[1]s} or last_over_time(driftwire_drift_after{%[1]s}[600s]) unless
        on (model) driftwire_drift_after{%[1]s})" $subject) | sortByLabel "category" }}{{ $own := printf "category=%q"
        $one.Labels.category }}{{ range $before := query (printf "max(last_over_time(driftwire_drift_before{%s,%s}[600s]))"
        $subject $own) }}{{ range $since := query (printf "max(last_over_time(driftwire_drift_since_timestamp_seconds{%s,%s}[600s]))"
        $subject $own) }}{{ if $place }};{{ else }}:{{ end }} {{ with $one.Labels.category }}the share of {{ . }}
        went {{ end }}from {{ template "number" $before.Value }} to {{ template "number" $one.Value }} since {{
        humanizeTimestamp $since.Value | reReplaceAll " [+]0000" "" }}{{ end }}{{ end }}{{ end }}'
      dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3000" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
      runbook: docs/runbook.md#driftwireperformancechange
  - alert: DriftwireInputDrift
    expr: (group by (model, detector, subject, segment) (max_over_time(driftwire_drifting{detector="slwe"}[300s])
      or time() - driftwire_last_drift_timestamp_seconds{detector="slwe"} < 300)) > 0
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: The distribution of {{ $labels.subject }} has changed for {{ $labels.model }}{{ if $labels.segment
        }} ({{ $labels.segment }}){{ end }}{{ define "number" }}{{ if or (ge . 100.0) (le . -100.0) }}{{ printf
        "%.0f" . }}{{ else }}{{ printf "%.3g" . }}{{ end }}{{ end }}{{ $subject := printf "model=%q,detector=%q,subject=%q,segment=%q"
        $labels.model $labels.detector $labels.subject $labels.segment }}{{ range $place, $one := query (printf
        "max by (category) (driftwire_drift_after{%[1]s} or last_over_time(driftwire_drift_after{%[1]s}[600s]) unless
        on (model) driftwire_drift_after{%[1]s})" $subject) | sortByLabel "category" }}{{ $own := printf "category=%q"
        $one.Labels.category }}{{ range $before := query (printf "max(last_over_time(driftwire_drift_before{%s,%s}[600s]))"
        $subject $own) }}{{ range $since := query (printf "max(last_over_time(driftwire_drift_since_timestamp_seconds{%s,%s}[600s]))"
        $subject $own) }}{{ if $place }};{{ else }}:{{ end }} {{ with $one.Labels.category }}the share of {{ . }}
        went {{ end }}from {{ template "number" $before.Value }} to {{ template "number" $one.Value }} since {{
        humanizeTimestamp $since.Value | reReplaceAll " [+]0000" "" }}{{ end }}{{ end }}{{ end }}
      dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3000" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
      runbook: docs/runbook.md#driftwireinputdrift
  - alert: DriftwireBlind
    expr: (group by (model, detector, part, cause) (max_over_time(driftwire_blind[300s]))) > 0
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.detector }} cannot see {{ with $labels.part }}{{ . }} of {{ end }}{{ $labels.model }}:
        {{ $labels.cause }}'
      dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3000" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
      runbook: docs/runbook.md#driftwireblind
  - alert: DriftwireForecastBreach
    expr: (group by (model, subject) (max_over_time(driftwire_forecast_breach_timestamp_seconds[300s]))) > 0
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.subject }} of {{ $labels.model }} is creeping past its limit'
      dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3000" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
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
      dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3000" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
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
      dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3000" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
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
      dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3000" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
      runbook: docs/runbook.md#driftwirefeedfault
  - alert: DriftwireDeadLetters
    expr: (sum by (topic) (increase(driftwire_dead_letters_total[10m])) / clamp_min(sum by (topic) (increase(driftwire_messages_total[10m])),
      100)) > 0.01
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: Over 1% of the messages on {{ $labels.topic }} are refused
      dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3000" }}/d/driftwire-workers'
      runbook: docs/runbook.md#driftwiredeadletters
  - alert: DriftwireLag
    expr: (sum by (topic) (driftwire_lag_records) - 60 * (sum by (topic) (rate(driftwire_messages_total[5m])) or
      0 * sum by (topic) (driftwire_lag_records))) > 10000
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: Workers are behind on {{ $labels.topic }}, so drift will be reported late
      dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3000" }}/d/driftwire-workers'
      runbook: docs/runbook.md#driftwirelag
  - alert: DriftwireWorkerDown
    expr: (1 - up{job="driftwire"} or absent(up{job="driftwire"})) > 0
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: '{{ if $labels.instance }}Worker {{ $labels.instance }} is down{{ else }}No worker runs{{ end }}'
      dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3000" }}/d/driftwire-workers'
      runbook: docs/runbook.md#driftwireworkerdown
  - alert: DriftwireWorkerStalled
    expr: (1 - driftwire_healthy * driftwire_ready) > 0
    for: 10m
    labels:
      severity: critical
    annotations:
      summary: Worker {{ $labels.instance }} runs, but is not processing records
      dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3000" }}/d/driftwire-workers'
      runbook: docs/runbook.md#driftwireworkerstalled
