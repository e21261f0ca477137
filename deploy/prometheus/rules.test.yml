# promtool test rules deploy/prometheus/rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a model's first drift fires at once, outlasts a move to another worker, and resolves
    interval: 1m
    input_series:
      - series: driftwire_drifting{instance="a", model="fraud", detector="lfr", subject="tpr"}
        values: _ _ 1x3 stale
      - series: driftwire_drifting{instance="b", model="fraud", detector="lfr", subject="tpr"}
        values: _x9 1x3 stale
    alert_rule_test:
      - {alertname: DriftwirePerformanceDrift, eval_time: 1m}
      - alertname: DriftwirePerformanceDrift
        eval_time: 2m
        exp_alerts: &recall
          - exp_labels: {severity: critical, model: fraud, detector: lfr, subject: tpr}
            exp_annotations:
              summary: "The performance of fraud has changed: tpr"
              runbook: docs/runbook.md#driftwireperformancedrift
      - {alertname: DriftwirePerformanceDrift, eval_time: 8m, exp_alerts: *recall}
      - {alertname: DriftwirePerformanceDrift, eval_time: 9m, exp_alerts: *recall}
      - {alertname: DriftwirePerformanceDrift, eval_time: 19m}
      - {alertname: DriftwireInputDrift, eval_time: 3m}

  - name: an incident that opened and settled between two scrapes still fires
    interval: 1m
    input_series:
      - series: driftwire_last_drift_timestamp_seconds{model="fraud", detector="lfr", subject="tpr"}
        values: _ _ 110x14
    alert_rule_test:
      - {alertname: DriftwirePerformanceDrift, eval_time: 2m, exp_alerts: *recall}
      - {alertname: DriftwirePerformanceDrift, eval_time: 8m}

  - name: input drift names the segment
    interval: 1m
    input_series:
      - series: driftwire_drifting{model="fraud", detector="slwe", subject="amount", segment="country=NO"}
        values: 1x2
    alert_rule_test:
      - alertname: DriftwireInputDrift
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, model: fraud, detector: slwe, subject: amount, segment: country=NO}
            exp_annotations:
              summary: The distribution of amount has changed for fraud (country=NO)
              runbook: docs/runbook.md#driftwireinputdrift
      - {alertname: DriftwirePerformanceDrift, eval_time: 1m}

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
              runbook: docs/runbook.md#driftwiresilentmodel
          - exp_labels: {severity: critical, model: d, detector: input, subject: predictions_stopped}
            exp_annotations:
              summary: d has stopped sending predictions
              runbook: docs/runbook.md#driftwiresilentmodel
      - alertname: DriftwireLabelsStopped
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, model: b, detector: input, subject: labels_stopped}
            exp_annotations:
              summary: Labels of b have stopped, or match no prediction
              runbook: docs/runbook.md#driftwirelabelsstopped
      - alertname: DriftwireFeedFault
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, model: c, detector: input, subject: amount}
            exp_annotations:
              summary: "The feed of c has a fault: amount"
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
            exp_annotations: {summary: Worker a is down, runbook: "docs/runbook.md#driftwireworkerdown"}
      - alertname: DriftwireWorkerDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, job: driftwire}
            exp_annotations: {summary: No worker runs, runbook: "docs/runbook.md#driftwireworkerdown"}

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
              runbook: docs/runbook.md#driftwireworkerstalled
