from pathlib import Path
from typing import Any

import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.generate import dashboards
from deploy.generate.rules import grafana_rules, prometheus_rules

_DEPLOY = Path(__file__).resolve().parents[1]


def generated_files() -> dict[Path, str]:
    files = {
        _DEPLOY / "prometheus/rules.yml": _yaml(prometheus_rules()),
        _DEPLOY / "grafana/provisioning/alerting/rules.yml": _yaml(grafana_rules()),
    }
    for board in (dashboards.fleet, dashboards.model, dashboards.workers):
        text = JSONEncoder(sort_keys=True, indent=1).encode(board().build())
        files[_DEPLOY / f"grafana/dashboards/{board.__name__}.json"] = f"{text}\n"
    return files


def _yaml(document: dict[str, Any]) -> str:
    header = "# Generated from deploy/generate/alerts.py by `make dashboards`. Do not edit.\n"
    return header + yaml.safe_dump(document, sort_keys=False, width=110)
