"""Apache Kafka, a worker, Prometheus and Alertmanager, as docker-compose.yml sets them up."""

import json
import random
import re
import time

import pytest
import yaml

from tests.deploy.stack import ROOT, Stack
from tests.support.fixtures import require_tools
from tests.support.local_server import post_server

pytestmark = pytest.mark.apache_kafka

IMPATIENT = {"silence": "2s"}
CONFIG = {
    "tdx": {"every": "1s"},
    "checkpoint_every": "1s",
    "models": {"quiet": IMPATIENT, "faulty": IMPATIENT},
}


@pytest.fixture(scope="module")
def received():
    return []


@pytest.fixture(scope="module")
def stack(tmp_path_factory, received):
    require_tools("prometheus", "prometheus-alertmanager", "wget")

    def receive(_, body):
        received.extend(json.loads(body)["alerts"])
        return 200, {}

    with post_server(receive) as webhook, Stack(tmp_path_factory.mktemp("stack"), webhook) as stack:
        stack.started = time.time()
        stack.start_kafka()
        stack.start_worker(CONFIG)
        stack.start_alerting()
        stack.wait_healthy()
        stack.start_traffic()
        stack.wait_until(lambda: "PLANTED" in stack.output("traffic"), "the traffic")
        break_feeds(stack.kafka.producer())
        stack.wait_until(lambda: "planted changes" in stack.output("traffic"), "the story to end")
        yield stack


def break_feeds(producer):
    """One model falls silent; another loses its labels and a feature; and one message is not JSON."""
    draw = random.Random(0)
    for row in range(3000):
        record = {"id": row, "prediction": draw.randrange(2), "features": {"a": draw.random()}}
        if row < 1500:
            record["features"]["b"] = draw.random()
            producer.produce("labels", json.dumps({"model": "faulty", "id": row, "label": draw.randrange(2)}))
        elif row % 100 == 0:
            producer.flush(60)
            time.sleep(0.4)
        producer.produce("predictions", json.dumps(record | {"model": "faulty"}))
    producer.produce("predictions", json.dumps({"model": "quiet", "id": 1, "prediction": 1}))
    producer.produce("predictions", b"not JSON")
    assert producer.flush(60) == 0


def notified(received, status, name, model, subject):
    return [
        alert
        for alert in received
        if (alert["status"], alert["labels"]["alertname"]) == (status, name)
        and (alert["labels"]["model"].partition("-demo")[0], alert["labels"]["subject"]) == (model, subject)
    ]


def test_the_traffic_profile_finds_its_changes(stack):
    assert "Found 4 of 4" in stack.output("traffic")


@pytest.mark.parametrize(
    ("name", "model", "subject"),
    [
        ("DriftwirePerformanceDrift", "fraud", "tpr"),
        ("DriftwirePerformanceDrift", "price", "prediction"),
        ("DriftwireInputDrift", "fraud", "country"),
        ("DriftwireForecastBreach", "delivery", "weight"),
        ("DriftwireSilentModel", "quiet", "silence"),
        ("DriftwireLabelsStopped", "faulty", "labels_stopped"),
        ("DriftwireFeedFault", "faulty", "b"),
    ],
)
def test_the_alert_reaches_the_webhook(stack, received, name, model, subject):
    alerts = stack.wait_until(lambda: notified(received, "firing", name, model, subject), name)
    assert model in alerts[0]["annotations"]["summary"]


def test_the_alert_resolves_when_its_incident_settles(stack, received):
    stack.wait_until(
        lambda: notified(received, "resolved", "DriftwirePerformanceDrift", "fraud", "tpr"), "the end"
    )
    events = [json.loads(message.value()) for message in stack.kafka.read("drift.events")]
    assert any((event["kind"], event["subject"]) == ("settled", "tpr") for event in events)


def has_data(stack, query):
    query = query.replace("$__rate_interval", "10s")
    # Any of the models may answer: a classifier has no RMSE.
    query = re.sub(r'="\$(model|feature)"', '=~".+"', query)
    result = stack.ask("query_range", query=query, start=stack.started, end=time.time(), step=1)["result"]
    return any(value != "NaN" for series in result for _, value in series["values"])


def without_data(stack, queries):
    """A series that has only just come may take a few scrapes to show."""
    deadline = time.monotonic() + 30
    while (queries := [q for q in queries if not has_data(stack, q)]) and time.monotonic() < deadline:
        time.sleep(1)
    return queries


@pytest.mark.parametrize("name", ["fleet", "model", "workers"])
def test_every_dashboard_query_returns_data(stack, name):
    dashboard = json.loads((ROOT / f"deploy/grafana/dashboards/{name}.json").read_text())
    targets = [target for panel in dashboard["panels"] for target in panel.get("targets", [])]
    queries = [item["expr"] for item in targets + dashboard["annotations"].get("list", [])]
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            queries.append(series.replace("}", f', {label}!=""}}'))
    assert len(queries) > 8
    assert without_data(stack, queries) == []


def test_every_grafana_alert_query_returns_data(stack):
    (group,) = yaml.safe_load((ROOT / "deploy/grafana/provisioning/alerting/rules.yml").read_text())["groups"]
    assert without_data(stack, [rule["data"][0]["model"]["expr"] for rule in group["rules"]]) == []
