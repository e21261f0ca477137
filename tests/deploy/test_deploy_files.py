"""What can be checked of deploy/ without running anything of Driftwire."""

import json
import re
import subprocess
from pathlib import Path

import jsonschema
import pytest
import yaml

from deploy.generate.alerts import ALERTS
from deploy.generate.files import generated_files
from driftwire.config.load import load_config
from driftwire.config.schema import HttpConfig
from driftwire.monitor.detectors import registry
from driftwire.observe import catalogue
from tests.support.fixtures import require_tools

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"
METRICS = {value.name for value in vars(catalogue).values() if isinstance(value, catalogue.Metric)}
METRICS |= registry.METRICS.keys()


def run(*command):
    require_tools(command[0])
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def load(path):
    return yaml.safe_load((DEPLOY / path).read_text())


def test_generated_files_are_current():
    stale = [path.name for path, text in generated_files().items() if path.read_text() != text]
    assert not stale, "run `make dashboards`"


@pytest.mark.parametrize("name", ["fleet", "model", "workers"])
def test_dashboard_follows_grafanas_schema(name):
    schema = ROOT.parent / "shared/schemas/grafana-dashboard.json"
    if not schema.exists():
        pytest.skip("Grafana's schema is not in ../shared/schemas")
    dashboard = json.loads((DEPLOY / f"grafana/dashboards/{name}.json").read_text())
    jsonschema.validate(dashboard, json.loads(schema.read_text()))


def test_prometheus_accepts_the_config_and_the_rules_pass_their_cases():
    run("promtool", "check", "config", "deploy/prometheus/prometheus.yml")
    run("promtool", "test", "rules", "deploy/prometheus/rules.test.yml")


def test_every_alert_has_a_firing_case_and_a_runbook_entry():
    cases = [case for test in load("prometheus/rules.test.yml")["tests"] for case in test["alert_rule_test"]]
    names = {alert.name for alert in ALERTS}
    assert {case["alertname"] for case in cases if case.get("exp_alerts")} == names
    assert set(re.findall(r"^## (Driftwire\w+)$", (ROOT / "docs/runbook.md").read_text(), re.M)) == names


def test_the_docs_list_exactly_the_metrics():
    documented = re.findall(r"^\| `(driftwire_\w+)`", (ROOT / "docs/metrics.md").read_text(), re.M)
    assert set(documented) == METRICS


def test_grafanas_rules_name_a_provisioned_source_and_contact_point():
    (source,) = load("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    (contact,) = load("grafana/provisioning/alerting/contact-point.yml")["contactPoints"]
    (group,) = load("grafana/provisioning/alerting/rules.yml")["groups"]
    for rule in group["rules"]:
        assert len(rule["uid"]) <= 40
        *queries, threshold = (step["datasourceUid"] for step in rule["data"])
        assert (set(queries), threshold) == ({source["uid"]}, "__expr__")
        named = set(re.findall(r"\$values\.(\w+)", rule["annotations"]["summary"]))
        assert named == {step["refId"] for step in rule["data"][1:-1]}
        assert rule["condition"] == rule["data"][-1]["refId"]
        assert rule["notification_settings"]["receiver"] == contact["name"]


def test_compose_file_is_valid_pinned_and_on_loopback():
    services = yaml.safe_load(run("docker-compose", "--profile", "demo", "config"))["services"]
    assert services.keys() == {"kafka", "worker", "traffic", "prometheus", "alertmanager", "grafana"}
    assert "ports" not in services["worker"], "a published port would keep it from scaling"
    for name, service in services.items():
        assert re.fullmatch(r"[\w/-]+:v?\d+\.\d+\.\d+", service["image"])
        assert "healthcheck" in service or name == "worker"
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        mounted = [volume.split(":")[0] for volume in service.get("volumes", [])]
        assert all(Path(source).exists() for source in mounted if source.startswith("/"))


def test_kubernetes_manifests_fit_together_and_their_config_loads(tmp_path):
    pod = load("kubernetes/deployment.yaml")["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    assert load("kubernetes/service.yaml")["spec"]["selector"] == pod["metadata"]["labels"]
    assert container["ports"] == [{"name": "metrics", "containerPort": HttpConfig().port}]
    assert f"USER {pod['spec']['securityContext']['runAsUser']}" in (DEPLOY / "Dockerfile").read_text()

    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    assert container["env"] == [{"name": "DRIFTWIRE_CONFIG", "value": f"{mounts['config']}/driftwire.yaml"}]
    secret = load("kubernetes/secret.example.yaml")["stringData"]
    for name, content in secret.items():
        (tmp_path / name).write_text(content)
    text = (DEPLOY / "kubernetes/driftwire.yaml").read_text().replace(mounts["secrets"], str(tmp_path))
    (tmp_path / "driftwire.yaml").write_text(text)
    kafka = load_config(tmp_path / "driftwire.yaml").kafka
    assert (kafka.password, kafka.ca_file) == (secret["password"], tmp_path / "ca.crt")
