"""The HTTP routes, the logs and `driftwire status`, over statuses that the test sets."""

import asyncio
import json
import socket
import subprocess
import sys
from datetime import UTC, datetime

import pytest
from prometheus_client.parser import text_string_to_metric_families

from driftwire.cli.main import main
from driftwire.config.schema import Config, HttpConfig, ModelConfig
from driftwire.demo.processes import free_port
from driftwire.errors import DriftwireError
from driftwire.events import Event
from driftwire.monitor.status import (
    Alarm,
    Blind,
    Degradation,
    Incident,
    LabelDelay,
    ModelStatus,
    PartitionStatus,
    Rate,
    Sampled,
)
from driftwire.observe.client import fetch
from driftwire.observe.recent import MOST_SUBJECTS, RecentDrift
from driftwire.observe.scrape import scrape
from driftwire.observe.server import serving
from driftwire.observe.status import read_model
from driftwire.observe.view import WorkerStatus
from tests.support.fixtures import require_tools

AWKWARD = 'a"b\\c\n# TYPE \x1b[31m[red]{é}'


class View:
    stuck = not_ready = None

    def __init__(self, *statuses):
        self.statuses = {status.model: status for status in statuses}

    def why_stuck(self):
        return self.stuck

    def why_not_ready(self):
        return self.not_ready

    def worker_status(self):
        partitions = {0: PartitionStatus(len(self.statuses), 0, {"rows": 5})}
        return WorkerStatus(partitions=partitions, lag={"labels": {0: 7}}, last_checkpoint=1.7e9)

    def models(self):
        return list(self.statuses)

    def model_status(self, model, brief):
        return self.statuses.get(model)

    def forecasts(self, model):
        return []


def model(name="fraud", features=1, drifting=()):
    return ModelStatus(
        name,
        "classification",
        phases={"lfr": "watching", "slwe": "warming_up"},
        rates={"tpr": Rate(0.3, 0.8, 0.7)},
        readings=[
            Sampled(f"driftwire_rate_{part}ratio", {"rate": "tpr", "class": ""}, value)
            for part, value in {"": 0.3, "reference_": 0.8, "lower_bound_": 0.7}.items()
        ],
        shares={f"x{n}": {f"bin {b}": 0.1 for b in range(10)} for n in range(features)},
        incidents=[Incident("i", 1_700_000_000_123_456, f"{name} fell", [*drifting])] if drifting else [],
        records={"predictions": 1234},
        label_delay=LabelDelay([1.0, 60.0], [2, 3, 4], 900.0),
        last_arrival=1_700_000_000_000_000,
    )


def drift(name):
    now = datetime.now(UTC)
    place = {"model": name, "segment": None, "detector": "lfr", "kind": "drift", "subject": "tpr"}
    when = {"time": now, "index": 1, "change_time": now, "change_index": 0}
    return Event(id="e", incident="i", before=1, after=0, worse=True, summary="", **place, **when)


def page(view, config=None, recent=None):
    return asyncio.run(scrape(view, config or Config(), recent or RecentDrift())).decode()


def samples(text, name):
    families = text_string_to_metric_families(text)
    return [sample for family in families for sample in family.samples if sample.name == f"driftwire_{name}"]


def while_serving(view, client):
    async def run():
        port = free_port()
        async with serving(view, Config(http=HttpConfig(port=port))):
            return await asyncio.to_thread(client, f"http://127.0.0.1:{port}")

    return asyncio.run(run())


def test_promtool_accepts_the_page_whatever_the_names():
    require_tools("promtool")
    awkward = model(AWKWARD, drifting=[("slwe", AWKWARD, AWKWARD)])
    awkward.shares["label"] = {AWKWARD: 0.2, "\ud800": 0.2, "y" * 9999: 0.3, "y" * 9998: 0.3}
    text = page(View(awkward, model(features=50)))
    done = subprocess.run(["promtool", "check", "metrics"], input=text, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert samples(text, "drifting")[0].labels["subject"] == AWKWARD
    classes = {
        s.labels["category"] for s in samples(text, "category_share_ratio") if s.labels["subject"] == "label"
    }
    assert len(classes) == 4 and max(map(len, classes)) == 200


def test_values():
    text = page(View(model()))
    assert [s.value for s in samples(text, "label_delay_seconds_bucket")] == [2, 5, 9]
    assert samples(text, "rate_lower_bound_ratio")[0].value == 0.7
    assert not samples(text, "rate_upper_bound_ratio")
    assert samples(text, "last_record_timestamp_seconds")[0].value == 1.7e9
    assert [(s.labels, s.value) for s in samples(text, "dead_letters_total")] == [({"topic": "labels"}, 0)]


def test_a_settled_drift_stays_visible_only_while_the_model_is_owned():
    recent = RecentDrift()
    recent.published([drift("fraud")])
    assert samples(page(View(model()), recent=recent), "last_drift_timestamp_seconds")
    assert "fraud" not in page(View(), recent=recent)


def test_feature_series_are_capped_and_go_to_the_models_that_matter():
    recent = RecentDrift()
    recent.published([drift("m9")])
    config = Config(http=HttpConfig(feature_series=250), models={"m7": ModelConfig()})
    text = page(View(*(model(f"m{n}", features=10) for n in range(10))), config, recent)
    shares = samples(text, "category_share_ratio")
    assert len(shares) == 250
    assert list(dict.fromkeys(sample.labels["model"] for sample in shares)) == ["m9", "m7", "m0"]
    assert samples(text, "abridged_models")[0].value == 8
    assert len(samples(text, "rate_ratio")) == 10


def test_a_flood_of_drifting_features_hides_no_other_alert():
    subjects = [("slwe", f"x{n}", None) for n in range(400)] + [("lfr", "tpr", None)]
    detectors = [s.labels["detector"] for s in samples(page(View(model(drifting=subjects))), "drifting")]
    assert detectors == ["slwe"] * MOST_SUBJECTS + ["lfr"]


def test_a_large_scrape_lets_other_work_run_and_drops_what_is_revoked_meanwhile():
    view = View(*(model(f"m{n:03}", features=20) for n in range(500)))

    async def run():
        scraping = asyncio.create_task(scrape(view, Config(), RecentDrift()))
        await asyncio.sleep(0)
        del view.statuses["m499"]
        return (await scraping).decode()

    text = asyncio.run(run())
    assert "m498" in text and "m499" not in text


def test_health_and_readiness_give_their_reason():
    view = View()

    def client(url):
        answers = [fetch(f"{url}/healthz"), fetch(f"{url}/readyz")]
        view.stuck, view.not_ready = "Stuck.", "Recovering."
        return [*answers, fetch(f"{url}/healthz"), fetch(f"{url}/readyz"), fetch(f"{url}/table/")[0]]

    assert while_serving(view, client) == [(200, "ok\n")] * 2 + [
        (503, "Stuck.\n"),
        (503, "Recovering.\n"),
        404,
    ]


def test_the_status_of_one_model_reads_back_whole():
    status = model(drifting=[("lfr", "tpr", "country=NO")])
    one, absent = while_serving(
        View(status), lambda url: [fetch(f"{url}/status?model={m}") for m in ("fraud", "x")]
    )
    assert read_model(json.loads(one[1])["models"][0]) == status
    assert absent[0] == 404


def troubled():
    """By name: a healthy model, one with input drift that is partly blind, and a degraded one."""
    healthy, drifted, harmed = model("a"), model("b", drifting=[("slwe", "x0", None)]), model("z<i>&")
    drifted.incidents[0].alarms = [Alarm(("slwe", "x0", None), 5_000_000, 0.1, 0.4, "NO")]
    drifted.blind = [Blind("slwe", "feature y", "no_values", "SLWE is blind to y", "send it", 7_000_000)]
    harmed.degraded = [
        Degradation("lfr", "tpr", f"Recall of {name}", 0.8, 0.3, 9_500_000, summary=f"Recall of {name} fell")
        for name in ("<cat>", "dog")
    ]
    return View(healthy, drifted, harmed)


def test_degraded_and_blind_models_have_their_metrics():
    text = page(troubled())
    [degraded] = samples(text, "degraded")
    assert degraded.labels == {"model": "z<i>&", "detector": "lfr", "subject": "tpr", "segment": ""}
    assert [sample.value for sample in samples(text, "degradations")] == [0, 0, 2]
    figures = (
        "degraded_reference",
        "degraded_value",
        "degraded_since_timestamp_seconds",
        "drift_after",
        "blind",
    )
    assert [samples(text, name)[0].value for name in figures] == [0.8, 0.3, 9, 0.4, 1]


def test_the_page_the_json_and_the_command_put_degraded_models_first(capsys):
    view = troubled()

    def client(url):
        assert main(["status", url]) == 0
        return fetch(url), json.loads(fetch(f"{url}/status")[1])["models"]

    (code, html), entries = while_serving(view, client)
    assert code == 200 and "<i>" not in html and "<cat>" not in html
    order = [
        "1 of 3 models degraded",
        "Recall of &lt;cat&gt; fell",
        "Open incident: b fell",
        "send it",
        ">a</a>",
    ]
    assert sorted(order, key=html.index) == order
    assert entries[2]["degraded"][0]["since"] == "1970-01-01T00:00:09.500000Z"
    assert (read_model(entries[1]).incidents, read_model(entries[1]).blind) == (
        view.statuses["b"].incidents,
        view.statuses["b"].blind,
    )
    lines = capsys.readouterr().out.splitlines()
    assert lines[3].split()[:3] == ["z<i>&", "classification", "degraded;"]
    assert "z<i>& is degraded: Recall of dog fell" in lines


def test_a_port_in_use_names_the_flag():
    async def run(port):
        async with serving(View(), Config(http=HttpConfig(port=port))):
            pass

    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(DriftwireError, match="--metrics-port"),
    ):
        asyncio.run(run(taken.getsockname()[1]))


def test_status_command_shows_who_answers_and_names_who_does_not(capsys):
    view = View(model(), model(AWKWARD, drifting=[("lfr", "tpr", None)]))
    absent = f"127.0.0.1:{free_port()}"
    assert while_serving(view, lambda url: main(["status", url, absent])) == 2
    shown, errors = capsys.readouterr()
    assert "watching; warming up: slwe" in shown and "1,234" in shown and "lag 7" in shown
    assert "\x1b" not in shown and "[red]{é} fell" in shown
    assert errors.startswith(f"driftwire: No worker answers at {absent}")


LOGGING = """
import logging, sys
from driftwire.config.load import load_config
from driftwire.observe.logs import configure_logging

configure_logging(load_config(None, {"log.format": sys.argv[1], "kafka.password": "hunter2"}))
for _ in range(50):
    logging.getLogger("aiokafka.conn").error("cannot connect")
logging.getLogger("faust").warning("chatter")
try:
    raise ValueError("password=hunter2")
except ValueError:
    logging.getLogger("driftwire.x").exception("model %s", "a\\nforged hunter2")
"""


def logged(format):
    return subprocess.run([sys.executable, "-c", LOGGING, format], capture_output=True, text=True).stderr


def test_text_logs_are_quiet_and_hold_no_secret():
    text = logged("text")
    lines = [line.split(" ", 1)[1] for line in text.splitlines() if not line.startswith(" ")]
    assert lines == ["ERROR   [aiokafka.conn] cannot connect", "ERROR   model a\\nforged ***"]
    assert "hunter2" not in text


def test_json_logs_are_one_object_a_line():
    _, line = map(json.loads, logged("json").splitlines())
    assert (line["level"], line["message"]) == ("error", "model a\nforged ***")
    assert line["exception"].endswith("password=***")
