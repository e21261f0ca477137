# promtool test rules deploy/prometheus/rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: harm fires at once with its figures, outlasts a long absence of workers, and ends with recovery
    interval: 1m
    input_series:
      - {series: 'driftwire_degradations{instance="a", model="fraud"}', values: 0 0 1x3 stale}
      - {series: 'driftwire_degradations{instance="b", model="fraud"}', values: _x30 1x3 0x5 stale}
      - series: driftwire_degraded{instance="a", model="fraud", detector="lfr", subject="tpr"}
        values: _ _ 1x3 stale
      - series: driftwire_degraded{instance="b", model="fraud", detector="lfr", subject="tpr"}
        values: _x30 1x3 stale
      - series: driftwire_drifting{instance="a", model="fraud", detector="lfr", subject="tpr"}
        values: _ _ 1 stale
      - series: driftwire_degraded_reference{model="fraud", detector="lfr", subject="tpr", measure="Recall of fraud", against="reference"}
        values: _ _ 0.8x3 stale
      - series: driftwire_degraded_value{model="fraud", detector="lfr", subject="tpr", measure="Recall of fraud", against="reference"}
        values: _ _ 0.3123x3 stale
      - series: driftwire_degraded_since_timestamp_seconds{model="fraud", detector="lfr", subject="tpr", measure="Recall of fraud", against="reference"}
        values: _ _ 1767609720x3 stale
    alert_rule_test:
      - {alertname: DriftwirePerformanceDrift, eval_time: 1m}
      - alertname: DriftwirePerformanceDrift
        eval_time: 2m
        exp_alerts: &recall
          - exp_labels: {severity: critical, model: fraud, detector: lfr, subject: tpr}
            exp_annotations:
              summary: "fraud is degraded: Recall of fraud is 0.312, against its reference of 0.8, since 2026-01-05 10:42:00 UTC"
              dashboard: http://localhost:3000/d/driftwire-model?var-model=fraud
              runbook: docs/runbook.md#driftwireperformancedrift
      - {alertname: DriftwirePerformanceDrift, eval_time: 25m, exp_alerts: *recall}
      - {alertname: DriftwirePerformanceDrift, eval_time: 33m, exp_alerts: *recall}
      - {alertname: DriftwirePerformanceDrift, eval_time: 34m}
      - {alertname: DriftwirePerformanceChange, eval_time: 3m}
      - {alertname: DriftwireInputDrift, eval_time: 3m}

  - name: a restart after recovery does not bring the alert back
    interval: 1m
    input_series:
      - {series: 'driftwire_degradations{model="fraud"}', values: 1 1 0 0 stale}
      - {series: 'driftwire_degraded{model="fraud", detector="lfr", subject="tpr"}', values: 1 1 stale}
    alert_rule_test:
      - {alertname: DriftwirePerformanceDrift, eval_time: 6m}

  - name: each breached objective has its figures, and a model's name stays text
    interval: 1m
    input_series:
      - {series: 'driftwire_degraded{model="a\"b &c", detector="drifter", subject="objective"}', values: 1x2}
      - {series: 'driftwire_degraded_reference{model="a\"b &c", detector="drifter", subject="objective", measure="MAE", against="ceiling"}', values: 9x2}
      - {series: 'driftwire_degraded_value{model="a\"b &c", detector="drifter", subject="objective", measure="MAE", against="ceiling"}', values: 12345.6x2}
      - {series: 'driftwire_degraded_since_timestamp_seconds{model="a\"b &c", detector="drifter", subject="objective", measure="MAE", against="ceiling"}', values: 60x2}
      - {series: 'driftwire_degraded_reference{model="a\"b &c", detector="drifter", subject="objective", measure="RMSE", against="ceiling"}', values: 12x2}
      - {series: 'driftwire_degraded_value{model="a\"b &c", detector="drifter", subject="objective", measure="RMSE", against="ceiling"}', values: 15x2}
      - {series: 'driftwire_degraded_since_timestamp_seconds{model="a\"b &c", detector="drifter", subject="objective", measure="RMSE", against="ceiling"}', values: 0x2}
    alert_rule_test:
      - alertname: DriftwirePerformanceDrift
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, model: 'a"b &c', detector: drifter, subject: objective}
            exp_annotations:
              summary: >-
                a"b &c is degraded: MAE is 12346, against its ceiling of 9, since 1970-01-01 00:01:00 UTC;
                RMSE is 15, against its ceiling of 12, since 1970-01-01 00:00:00 UTC
              dashboard: http://localhost:3000/d/driftwire-model?var-model=a%22b+%26c
              runbook: docs/runbook.md#driftwireperformancedrift

  - name: an improvement is a warning, also if it opened and settled between two scrapes
    interval: 1m
    input_series:
      - series: driftwire_last_drift_timestamp_seconds{model="fraud", detector="lfr", subject="tpr"}
        values: _ _ 110x14
    alert_rule_test:
      - alertname: DriftwirePerformanceChange
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, model: fraud, detector: lfr, subject: tpr}
            exp_annotations:
              summary: tpr of fraud has changed, and the model is not degraded
              dashboard: http://localhost:3000/d/driftwire-model?var-model=fraud
              runbook: docs/runbook.md#driftwireperformancechange
      - {alertname: DriftwirePerformanceChange, eval_time: 8m}
      - {alertname: DriftwirePerformanceDrift, eval_time: 2m}

  - name: input drift names the segment, and the link follows the label grafana_url
    interval: 1m
    external_labels: {grafana_url: "https://grafana.example.com"}
    input_series:
      - {series: 'driftwire_drifting{model="fraud", detector="slwe", subject="device", segment="country=NO"}', values: 1x2}
      - {series: 'driftwire_drift_before{model="fraud", detector="slwe", subject="device", segment="country=NO", category="mobile"}', values: 0.55x2}
      - {series: 'driftwire_drift_after{model="fraud", detector="slwe", subject="device", segment="country=NO", category="mobile"}', values: 0.2x2}
      - {series: 'driftwire_drift_since_timestamp_seconds{model="fraud", detector="slwe", subject="device", segment="country=NO", category="mobile"}', values: 0x2}
    alert_rule_test:
      - alertname: DriftwireInputDrift
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, model: fraud, detector: slwe, subject: device, segment: country=NO}
            exp_annotations:
              summary: >-
                The distribution of device has changed for fraud (country=NO):
                the share of mobile went from 0.55 to 0.2 since 1970-01-01 00:00:00 UTC
              dashboard: https://grafana.example.com/d/driftwire-model?var-model=fraud
              runbook: docs/runbook.md#driftwireinputdrift
      - {alertname: DriftwirePerformanceDrift, eval_time: 1m}

  - name: a detector that cannot see
    interval: 1m
    input_series:
      - {series: 'driftwire_blind{model="fraud", detector="objectives", part="objective auc", cause="no_trials"}', values: 1x2}
    alert_rule_test:
      - alertname: DriftwireBlind
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, model: fraud, detector: objectives, part: objective auc, cause: no_trials}
            exp_annotations:
              summary: "objectives cannot see objective auc of fraud: no_trials"
              dashboard: http://localhost:3000/d/driftwire-model?var-model=fraud
              runbook: docs/runbook.md#driftwireblind

  - name: a forecast breach
    interval: 1m
    input_series:
      - series: driftwire_forecast_breach_timestamp_seconds{model="eta", subject="km", limit="distance"}
        values: _ 86400x2 stale
    alert_rule_test:
      - {alertname: DriftwireForecastBreach, eval_time: 0m}
      - alertname: DriftwireForecastBreach
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, model: eta, subject: km}
            exp_annotations:
              summary: km of eta is creeping past its limit
              dashboard: http://localhost:3000/d/driftwire-model?var-model=eta
              runbook: docs/runbook.md#driftwireforecastbreach
      - {alertname: DriftwireForecastBreach, eval_time: 10m}

  - name: each fault of a feed fires one alert
    interval: 1m
    input_series:
      - {series: 'driftwire_drifting{model="a", detector="input", subject="silence"}', values: 1x2}
      - {series: 'driftwire_drifting{model="b", detector="input", subject="labels_stopped"}', values: 1x2}
      - {series: 'driftwire_drifting{model="c", detector="input", subject="amount"}', values: 1x2}
      - {series: 'driftwire_drifting{model="d", detector="input", subject="predictions_stopped"}', values: 1x2}
    alert_rule_test:
      - alertname: DriftwireSilentModel
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, model: a, detector: input, subject: silence}
            exp_annotations:
              summary: a has stopped sending predictions
              dashboard: http://localhost:3000/d/driftwire-model?var-model=a
              runbook: docs/runbook.md#driftwiresilentmodel
          - exp_labels: {severity: critical, model: d, detector: input, subject: predictions_stopped}
            exp_annotations:
              summary: d has stopped sending predictions
              dashboard: http://localhost:3000/d/driftwire-model?var-model=d
              runbook: docs/runbook.md#driftwiresilentmodel
      - alertname: DriftwireLabelsStopped
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, model: b, detector: input, subject: labels_stopped}
            exp_annotations:
              summary: Labels of b have stopped, or match no prediction
              dashboard: http://localhost:3000/d/driftwire-model?var-model=b
              runbook: docs/runbook.md#driftwirelabelsstopped
      - alertname: DriftwireFeedFault
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, model: c, detector: input, subject: amount}
            exp_annotations:
              summary: "The feed of c has a fault: amount"
              dashboard: http://localhost:3000/d/driftwire-model?var-model=c
              runbook: docs/runbook.md#driftwirefeedfault

  - name: dead letters fire by their share, and a stray one does not
    interval: 1m
    input_series:
      - {series: 'driftwire_messages_total{topic="labels"}', values: 0+1000x20}
      - {series: 'driftwire_dead_letters_total{topic="labels"}', values: 0+50x20}
      - {series: 'driftwire_messages_total{topic="predictions"}', values: 0+1000x20}
      - {series: 'driftwire_dead_letters_total{topic="predictions"}', values: 0+1x20}
    alert_rule_test:
      - {alertname: DriftwireDeadLetters, eval_time: 4m}
      - alertname: DriftwireDeadLetters
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, topic: labels}
            exp_annotations:
              summary: Over 1% of the messages on labels are refused
              dashboard: http://localhost:3000/d/driftwire-workers
              runbook: docs/runbook.md#driftwiredeadletters

  - name: lag fires unless it is under a minute's work
    interval: 1m
    input_series:
      - {series: 'driftwire_lag_records{topic="predictions", partition="0"}', values: 50000x20}
      - {series: 'driftwire_messages_total{topic="predictions"}', values: 0+6000000x20}
      - {series: 'driftwire_lag_records{topic="driftwire-log", partition="0"}', values: 50000x20}
    alert_rule_test:
      - {alertname: DriftwireLag, eval_time: 9m}
      - alertname: DriftwireLag
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, topic: driftwire-log}
            exp_annotations:
              summary: Workers are behind on driftwire-log, so drift will be reported late
              dashboard: http://localhost:3000/d/driftwire-workers
              runbook: docs/runbook.md#driftwirelag

  - name: a worker is down, and then gone from discovery
    interval: 1m
    input_series:
      - {series: 'up{job="driftwire", instance="a"}', values: 1 0 1 0x4 stale}
    alert_rule_test:
      - {alertname: DriftwireWorkerDown, eval_time: 4m}
      - alertname: DriftwireWorkerDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: driftwire, instance: a}
            exp_annotations:
              summary: Worker a is down
              dashboard: http://localhost:3000/d/driftwire-workers
              runbook: docs/runbook.md#driftwireworkerdown
      - alertname: DriftwireWorkerDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, job: driftwire}
            exp_annotations:
              summary: No worker runs
              dashboard: http://localhost:3000/d/driftwire-workers
              runbook: docs/runbook.md#driftwireworkerdown

  - name: a worker that stays unready fires, and a short recovery does not
    interval: 1m
    input_series:
      - {series: 'driftwire_healthy{instance="a"}', values: 1x15}
      - {series: 'driftwire_ready{instance="a"}', values: 0x15}
      - {series: 'driftwire_healthy{instance="b"}', values: 1x15}
      - {series: 'driftwire_ready{instance="b"}', values: 0x3 1x11}
    alert_rule_test:
      - alertname: DriftwireWorkerStalled
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: Worker a runs, but is not processing records
              dashboard: http://localhost:3000/d/driftwire-workers
              runbook: docs/runbook.md#driftwireworkerstalled
