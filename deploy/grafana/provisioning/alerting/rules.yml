# Generated from deploy/generate/alerts.py by `make dashboards`. Do not edit.
apiVersion: 1
groups:
- orgId: 1
  name: driftwire
  folder: Driftwire
  interval: 30s
  rules:
  - uid: DriftwirePerformanceDrift
    title: DriftwirePerformanceDrift
    condition: B
    data:
    - refId: A
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: group by (model, detector, subject, segment) (driftwire_degraded or (max_over_time(driftwire_degraded[3600s])
          unless on (model) driftwire_degradations) and on (model) last_over_time(driftwire_degradations[3600s])
          > 0)
        instant: true
        range: false
    - refId: Before
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: Before
        expr: max by (model, detector, subject, segment) (max by (model, detector, subject, segment, measure, against)
          (last_over_time(driftwire_degraded_reference[3600s])) and topk by (model, detector, subject, segment)
          (1, max by (model, detector, subject, segment, measure, against) (last_over_time(driftwire_degraded_since_timestamp_seconds[3600s]))))
        instant: true
        range: false
    - refId: After
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: After
        expr: max by (model, detector, subject, segment) (max by (model, detector, subject, segment, measure, against)
          (last_over_time(driftwire_degraded_value[3600s])) and topk by (model, detector, subject, segment) (1,
          max by (model, detector, subject, segment, measure, against) (last_over_time(driftwire_degraded_since_timestamp_seconds[3600s]))))
        instant: true
        range: false
    - refId: Since
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: Since
        expr: topk by (model, detector, subject, segment) (1, max by (model, detector, subject, segment, measure,
          against) (last_over_time(driftwire_degraded_since_timestamp_seconds[3600s])))
        instant: true
        range: false
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        type: threshold
        expression: A
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    noDataState: OK
    execErrState: Error
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.model }}{{ if $labels.segment }} ({{ $labels.segment }}){{ end }} is degraded{{ define
        "number" }}{{ if or (ge . 100.0) (le . -100.0) }}{{ printf "%.0f" . }}{{ else }}{{ printf "%.3g" . }}{{
        end }}{{ end }}{{ if $values.Since.Labels }}: {{ $values.Since.Labels.measure }} is {{ template "number"
        $values.After.Value }}, against its {{ $values.Since.Labels.against }} of {{ template "number" $values.Before.Value
        }}, since {{ humanizeTimestamp $values.Since.Value | reReplaceAll " [+]0000" "" }}{{ end }}'
      dashboard: '{{ externalURL | printf "%s" | reReplaceAll "/$" "" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
      runbook: docs/runbook.md#driftwireperformancedrift
    notification_settings:
      receiver: driftwire
      group_by:
      - grafana_folder
      - alertname
      - model
  - uid: DriftwirePerformanceChange
    title: DriftwirePerformanceChange
    condition: B
    data:
    - refId: A
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: group by (model, detector, subject, segment) (max_over_time(driftwire_drifting{detector=~"lfr|drifter"}[300s])
          or time() - driftwire_last_drift_timestamp_seconds{detector=~"lfr|drifter"} < 300) unless on (model) max_over_time(driftwire_degraded[600s])
        instant: true
        range: false
    - refId: Before
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: Before
        expr: max by (model, detector, subject, segment) (max by (model, detector, subject, segment, category) (last_over_time(driftwire_drift_before[600s]))
          and topk by (model, detector, subject, segment) (1, max by (model, detector, subject, segment, category)
          (last_over_time(driftwire_drift_since_timestamp_seconds[600s]))))
        instant: true
        range: false
    - refId: After
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: After
        expr: max by (model, detector, subject, segment) (max by (model, detector, subject, segment, category) (last_over_time(driftwire_drift_after[600s]))
          and topk by (model, detector, subject, segment) (1, max by (model, detector, subject, segment, category)
          (last_over_time(driftwire_drift_since_timestamp_seconds[600s]))))
        instant: true
        range: false
    - refId: Since
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: Since
        expr: topk by (model, detector, subject, segment) (1, max by (model, detector, subject, segment, category)
          (last_over_time(driftwire_drift_since_timestamp_seconds[600s])))
        instant: true
        range: false
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        type: threshold
        expression: A
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    noDataState: OK
    execErrState: Error
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.subject }} of {{ $labels.model }}{{ if $labels.segment }} ({{ $labels.segment }}){{ end
        }} has changed, and the model is not degraded{{ define "number" }}{{ if or (ge . 100.0) (le . -100.0) }}{{
        printf "%.0f" . }}{{ else }}{{ printf "%.3g" . }}{{ end }}{{ end }}{{ if $values.Since.Labels }}: {{ with
        $values.Since.Labels.category }}the share of {{ . }} went {{ end }}from {{ template "number" $values.Before.Value
        }} to {{ template "number" $values.After.Value }} since {{ humanizeTimestamp $values.Since.Value | reReplaceAll
        " [+]0000" "" }}{{ end }}'
      dashboard: '{{ externalURL | printf "%s" | reReplaceAll "/$" "" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
      runbook: docs/runbook.md#driftwireperformancechange
    notification_settings:
      receiver: driftwire
      group_by:
      - grafana_folder
      - alertname
      - model
  - uid: DriftwireInputDrift
    title: DriftwireInputDrift
    condition: B
    data:
    - refId: A
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: group by (model, detector, subject, segment) (max_over_time(driftwire_drifting{detector="slwe"}[300s])
          or time() - driftwire_last_drift_timestamp_seconds{detector="slwe"} < 300)
        instant: true
        range: false
    - refId: Before
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: Before
        expr: max by (model, detector, subject, segment) (max by (model, detector, subject, segment, category) (last_over_time(driftwire_drift_before[600s]))
          and topk by (model, detector, subject, segment) (1, max by (model, detector, subject, segment, category)
          (last_over_time(driftwire_drift_since_timestamp_seconds[600s]))))
        instant: true
        range: false
    - refId: After
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: After
        expr: max by (model, detector, subject, segment) (max by (model, detector, subject, segment, category) (last_over_time(driftwire_drift_after[600s]))
          and topk by (model, detector, subject, segment) (1, max by (model, detector, subject, segment, category)
          (last_over_time(driftwire_drift_since_timestamp_seconds[600s]))))
        instant: true
        range: false
    - refId: Since
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: Since
        expr: topk by (model, detector, subject, segment) (1, max by (model, detector, subject, segment, category)
          (last_over_time(driftwire_drift_since_timestamp_seconds[600s])))
        instant: true
        range: false
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        type: threshold
        expression: A
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    noDataState: OK
    execErrState: Error
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: 'The distribution of {{ $labels.subject }} has changed for {{ $labels.model }}{{ if $labels.segment
        }} ({{ $labels.segment }}){{ end }}{{ define "number" }}{{ if or (ge . 100.0) (le . -100.0) }}{{ printf
        "%.0f" . }}{{ else }}{{ printf "%.3g" . }}{{ end }}{{ end }}{{ if $values.Since.Labels }}: {{ with $values.Since.Labels.category
        }}the share of {{ . }} went {{ end }}from {{ template "number" $values.Before.Value }} to {{ template "number"
        $values.After.Value }} since {{ humanizeTimestamp $values.Since.Value | reReplaceAll " [+]0000" "" }}{{
        end }}'
      dashboard: '{{ externalURL | printf "%s" | reReplaceAll "/$" "" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
      runbook: docs/runbook.md#driftwireinputdrift
    notification_settings:
      receiver: driftwire
      group_by:
      - grafana_folder
      - alertname
      - model
  - uid: DriftwireBlind
    title: DriftwireBlind
    condition: B
    data:
    - refId: A
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: group by (model, detector, part, cause) (max_over_time(driftwire_blind[300s]))
        instant: true
        range: false
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        type: threshold
        expression: A
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    noDataState: OK
    execErrState: Error
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.detector }} cannot see {{ with $labels.part }}{{ . }} of {{ end }}{{ $labels.model }}:
        {{ $labels.cause }}'
      dashboard: '{{ externalURL | printf "%s" | reReplaceAll "/$" "" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
      runbook: docs/runbook.md#driftwireblind
    notification_settings:
      receiver: driftwire
      group_by:
      - grafana_folder
      - alertname
      - model
  - uid: DriftwireForecastBreach
    title: DriftwireForecastBreach
    condition: B
    data:
    - refId: A
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: group by (model, subject) (max_over_time(driftwire_forecast_breach_timestamp_seconds[300s]))
        instant: true
        range: false
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        type: threshold
        expression: A
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    noDataState: OK
    execErrState: Error
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.subject }} of {{ $labels.model }} is creeping past its limit'
      dashboard: '{{ externalURL | printf "%s" | reReplaceAll "/$" "" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
      runbook: docs/runbook.md#driftwireforecastbreach
    notification_settings:
      receiver: driftwire
      group_by:
      - grafana_folder
      - alertname
      - model
  - uid: DriftwireSilentModel
    title: DriftwireSilentModel
    condition: B
    data:
    - refId: A
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: group by (model, detector, subject, segment) (max_over_time(driftwire_drifting{detector="input", subject=~"silence|predictions_stopped"}[300s])
          or time() - driftwire_last_drift_timestamp_seconds{detector="input", subject=~"silence|predictions_stopped"}
          < 300)
        instant: true
        range: false
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        type: threshold
        expression: A
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    noDataState: OK
    execErrState: Error
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.model }} has stopped sending predictions'
      dashboard: '{{ externalURL | printf "%s" | reReplaceAll "/$" "" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
      runbook: docs/runbook.md#driftwiresilentmodel
    notification_settings:
      receiver: driftwire
      group_by:
      - grafana_folder
      - alertname
      - model
  - uid: DriftwireLabelsStopped
    title: DriftwireLabelsStopped
    condition: B
    data:
    - refId: A
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: group by (model, detector, subject, segment) (max_over_time(driftwire_drifting{detector="input", subject=~"labels_stopped|labels_unmatched"}[300s])
          or time() - driftwire_last_drift_timestamp_seconds{detector="input", subject=~"labels_stopped|labels_unmatched"}
          < 300)
        instant: true
        range: false
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        type: threshold
        expression: A
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    noDataState: OK
    execErrState: Error
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: Labels of {{ $labels.model }} have stopped, or match no prediction
      dashboard: '{{ externalURL | printf "%s" | reReplaceAll "/$" "" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
      runbook: docs/runbook.md#driftwirelabelsstopped
    notification_settings:
      receiver: driftwire
      group_by:
      - grafana_folder
      - alertname
      - model
  - uid: DriftwireFeedFault
    title: DriftwireFeedFault
    condition: B
    data:
    - refId: A
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: group by (model, detector, subject, segment) (max_over_time(driftwire_drifting{detector="input", subject!~"silence|predictions_stopped|labels_stopped|labels_unmatched"}[300s])
          or time() - driftwire_last_drift_timestamp_seconds{detector="input", subject!~"silence|predictions_stopped|labels_stopped|labels_unmatched"}
          < 300)
        instant: true
        range: false
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        type: threshold
        expression: A
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    noDataState: OK
    execErrState: Error
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: 'The feed of {{ $labels.model }} has a fault: {{ $labels.subject }}'
      dashboard: '{{ externalURL | printf "%s" | reReplaceAll "/$" "" }}/d/driftwire-model?var-model={{ $labels.model
        | urlquery }}'
      runbook: docs/runbook.md#driftwirefeedfault
    notification_settings:
      receiver: driftwire
      group_by:
      - grafana_folder
      - alertname
      - model
  - uid: DriftwireDeadLetters
    title: DriftwireDeadLetters
    condition: B
    data:
    - refId: A
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: sum by (topic) (increase(driftwire_dead_letters_total[10m])) / clamp_min(sum by (topic) (increase(driftwire_messages_total[10m])),
          100)
        instant: true
        range: false
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        type: threshold
        expression: A
        conditions:
        - evaluator:
            type: gt
            params:
            - 0.01
    noDataState: OK
    execErrState: Error
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: Over 1% of the messages on {{ $labels.topic }} are refused
      dashboard: '{{ externalURL | printf "%s" | reReplaceAll "/$" "" }}/d/driftwire-workers'
      runbook: docs/runbook.md#driftwiredeadletters
    notification_settings:
      receiver: driftwire
      group_by:
      - grafana_folder
      - alertname
      - model
  - uid: DriftwireLag
    title: DriftwireLag
    condition: B
    data:
    - refId: A
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: sum by (topic) (driftwire_lag_records) - 60 * (sum by (topic) (rate(driftwire_messages_total[5m]))
          or 0 * sum by (topic) (driftwire_lag_records))
        instant: true
        range: false
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        type: threshold
        expression: A
        conditions:
        - evaluator:
            type: gt
            params:
            - 10000
    noDataState: OK
    execErrState: Error
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: Workers are behind on {{ $labels.topic }}, so drift will be reported late
      dashboard: '{{ externalURL | printf "%s" | reReplaceAll "/$" "" }}/d/driftwire-workers'
      runbook: docs/runbook.md#driftwirelag
    notification_settings:
      receiver: driftwire
      group_by:
      - grafana_folder
      - alertname
      - model
  - uid: DriftwireWorkerDown
    title: DriftwireWorkerDown
    condition: B
    data:
    - refId: A
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: 1 - up{job="driftwire"} or absent(up{job="driftwire"})
        instant: true
        range: false
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        type: threshold
        expression: A
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    noDataState: OK
    execErrState: Error
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: '{{ if $labels.instance }}Worker {{ $labels.instance }} is down{{ else }}No worker runs{{ end }}'
      dashboard: '{{ externalURL | printf "%s" | reReplaceAll "/$" "" }}/d/driftwire-workers'
      runbook: docs/runbook.md#driftwireworkerdown
    notification_settings:
      receiver: driftwire
      group_by:
      - grafana_folder
      - alertname
      - model
  - uid: DriftwireWorkerStalled
    title: DriftwireWorkerStalled
    condition: B
    data:
    - refId: A
      datasourceUid: driftwire-prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: 1 - driftwire_healthy * driftwire_ready
        instant: true
        range: false
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        refId: B
        type: threshold
        expression: A
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    noDataState: OK
    execErrState: Error
    for: 10m
    labels:
      severity: critical
    annotations:
      summary: Worker {{ $labels.instance }} runs, but is not processing records
      dashboard: '{{ externalURL | printf "%s" | reReplaceAll "/$" "" }}/d/driftwire-workers'
      runbook: docs/runbook.md#driftwireworkerstalled
    notification_settings:
      receiver: driftwire
      group_by:
      - grafana_folder
      - alertname
      - model
