"""The alerts as Prometheus loads them, and as Grafana provisions them."""

from typing import Any

from deploy.generate.alerts import ALERTS, Alert

_DATASOURCE_UID = "driftwire-prometheus"
_EXPRESSION_UID = "__expr__"
_GRAFANA_FOR_PROMETHEUS = '{{ or $externalLabels.grafana_url "http://localhost:3000" }}'
_GRAFANA_ITSELF = '{{ externalURL | printf "%s" | reReplaceAll "/$" "" }}'


def prometheus_rules() -> dict[str, Any]:
    rules = [
        {"alert": alert.name, "expr": f"({alert.query}) > {alert.limit}"}
        | _shared(alert, alert.figures.for_prometheus() if alert.figures else "", _GRAFANA_FOR_PROMETHEUS)
        for alert in ALERTS
    ]
    return {"groups": [{"name": "driftwire", "rules": rules}]}


def grafana_rules() -> dict[str, Any]:
    """The shape of a provisioning file, which is not that of the API and its SDK builders."""
    group = {"orgId": 1, "name": "driftwire", "folder": "Driftwire", "interval": "30s"}
    return {"apiVersion": 1, "groups": [group | {"rules": [_grafana_rule(alert) for alert in ALERTS]}]}


def _shared(alert: Alert, figures: str, grafana: str) -> dict[str, Any]:
    board = "model?var-model={{ $labels.model | urlquery }}" if alert.is_about_a_model else "workers"
    annotations = {
        "summary": alert.summary + figures,
        "dashboard": f"{grafana}/d/driftwire-{board}",
        "runbook": f"docs/runbook.md#{alert.name.lower()}",
    }
    return {"for": alert.pending, "labels": {"severity": alert.severity}, "annotations": annotations}


def _grafana_rule(alert: Alert) -> dict[str, Any]:
    figures, lookups = alert.figures.for_grafana() if alert.figures else ("", {})
    queries = [
        _step(name, _DATASOURCE_UID, 600, {"expr": query, "instant": True, "range": False})
        for name, query in ({"A": alert.query} | lookups).items()
    ]
    above = {"evaluator": {"type": "gt", "params": [alert.limit]}}
    threshold = {"type": "threshold", "expression": "A", "conditions": [above]}
    return {
        "uid": alert.name,
        "title": alert.name,
        "condition": "B",
        "data": [*queries, _step("B", _EXPRESSION_UID, 0, threshold)],
        # A model that has not drifted has no series.
        "noDataState": "OK",
        "execErrState": "Error",
        **_shared(alert, figures, _GRAFANA_ITSELF),
        "notification_settings": {
            "receiver": "driftwire",
            "group_by": ["grafana_folder", "alertname", "model"],
        },
    }


def _step(name: str, datasource: str, seconds: int, model: dict[str, Any]) -> dict[str, Any]:
    return {
        "refId": name,
        "datasourceUid": datasource,
        "relativeTimeRange": {"from": seconds, "to": 0},
        "model": {"refId": name, **model},
    }
