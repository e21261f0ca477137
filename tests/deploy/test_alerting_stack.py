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
    "models": {
        "quiet": IMPATIENT,
        "faulty": IMPATIENT,
        "mended": {"objectives": {"recall": 0.6}, "false_alarm_every": 1_000_000},
    },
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
        score(stack, "improved", 0, [0.4] * 2500 + [0.95] * 1000)
        score(stack, "mended", 0, [0.9] * 1000 + [0.3] * 3000)
        score(stack, "misspelt", 0, [0.5] * 1000, ("red", "green"))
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


def score(stack, model, first, recalls, names=(0, 1)):
    draw, producer = random.Random(first), stack.kafka.producer()
    for row, recall in enumerate(recalls, first):
        label = draw.randrange(2)
        prediction = int(draw.random() < (recall if label else 0.5 if names[0] else 0.1))
        record = {"model": model, "id": row, "prediction": prediction, "label": names[label]}
        producer.produce("predictions", json.dumps(record))
    assert producer.flush(60) == 0


def notified(received, status, name, model, subject):
    return [
        alert
        for alert in received
        if (alert["status"], alert["labels"]["alertname"]) == (status, name)
        and (alert["labels"]["model"].partition("-demo")[0], alert["labels"].get("subject"))
        == (model, subject)
    ]


def test_the_traffic_profile_finds_its_changes(stack):
    assert "Found 5 of 5" in stack.output("traffic")


@pytest.mark.parametrize(
    ("name", "model", "subject"),
    [
        ("DriftwirePerformanceDrift", "fraud", "tpr"),
        ("DriftwirePerformanceChange", "price", "prediction"),
        ("DriftwireInputDrift", "improved", "prediction"),
        ("DriftwireForecastBreach", "delivery", "weight"),
        ("DriftwireSilentModel", "quiet", "silence"),
        ("DriftwireLabelsStopped", "faulty", "labels_stopped"),
        ("DriftwireFeedFault", "faulty", "b"),
        ("DriftwirePerformanceDrift", "loans", "estimate"),
        ("DriftwireBlind", "misspelt", None),
        ("DriftwirePerformanceChange", "improved", "tpr"),
        ("DriftwirePerformanceDrift", "mended", "objective"),
    ],
)
def test_the_alert_reaches_the_webhook(stack, received, name, model, subject):
    alerts = stack.wait_until(lambda: notified(received, "firing", name, model, subject), name)
    assert model in alerts[0]["annotations"]["summary"]


def events_of(stack, model):
    events = (json.loads(message.value()) for message in stack.kafka.read("drift.events"))
    return [event for event in events if event["model"].partition("-demo")[0] == model]


def test_only_harm_is_critical_and_it_holds_with_its_figures_until_it_is_mended(stack, received):
    def alerts(status, model="mended"):
        return notified(received, status, "DriftwirePerformanceDrift", model, "tpr")

    def has_settled():
        return ("settled", "tpr") in {
            (event["kind"], event["subject"]) for event in events_of(stack, "mended")
        }

    lately = 'max_over_time(driftwire_drifting{model=~"fraud.*|mended", subject="tpr"}[12s])'
    for model in ("fraud", "mended"):
        stack.wait_until(lambda model=model: alerts("firing", model), "the harm")
    stack.wait_until(has_settled, "the alarm to settle")
    stack.wait_until(
        lambda: not stack.ask("query", query=lately)["result"], "an ordinary alert's hold to pass"
    )
    assert not alerts("resolved") and not alerts("resolved", "fraud")
    notes = alerts("firing")[-1]["annotations"]
    figures = re.fullmatch(
        r"mended is degraded: Recall of mended is (.*), against its reference of (.*), since 2.* UTC",
        notes["summary"],
    )
    assert (float(figures[1]), float(figures[2])) == pytest.approx((0.3, 0.9), abs=0.2)
    assert notes["dashboard"] == "http://localhost:3000/d/driftwire-model?var-model=mended"

    score(stack, "mended", 4000, [0.9] * 4000)
    stack.wait_until(lambda: alerts("resolved"), "the recovery")
    assert not alerts("resolved", "fraud")
    critical = [alert["labels"] for alert in received if alert["labels"]["severity"] == "critical"]
    assert not [labels for labels in critical if labels.get("model", "").startswith(("improved", "price"))]


def has_data(stack, query):
    query = query.replace("$__rate_interval", "10s")
    # Any of the models may answer: a classifier has no RMSE.
    query = re.sub(r'="\$(model|feature)"', '=~".+"', query)
    # Only a subject with a daily cycle has a band, and only a rate that drifted has a reference.
    query = re.sub(r'(share_\w+_bound_ratio.*subject)="\w+"', r'\1=~".+"', query)
    query = re.sub(r'(rate_reference_ratio.*rate)="\w+"', r'\1=~".+"', query)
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
    # No model here has several outputs, or an error with a daily cycle.
    queries = [query for query in queries if not re.search("driftwire_(output_|expected_rmse)", query)]
    assert without_data(stack, queries) == []


def test_every_grafana_alert_query_returns_data(stack):
    (group,) = yaml.safe_load((ROOT / "deploy/grafana/provisioning/alerting/rules.yml").read_text())["groups"]
    assert (
        without_data(stack, [step["model"]["expr"] for rule in group["rules"] for step in rule["data"][:-1]])
        == []
    )
