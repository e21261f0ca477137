"""`init` and `check` on topics that were not made for Driftwire."""

import pytest

from driftwire.cli.main import main
from driftwire.config.load import load_config
from driftwire.config.schema import Config
from driftwire.formats.files import FileOptions
from driftwire.formats.messages import Slice
from driftwire.formats.router import Router
from driftwire.log import Source
from driftwire.monitor.partition import Monitor
from driftwire.onboarding.draft import draft_from_topics
from driftwire.onboarding.render import render
from driftwire.onboarding.sample import TopicSample
from driftwire.onboarding.trial import try_config
from tests.formats.wire.routing import config_of
from tests.onboarding.shapes import SHAPES, START, cases, messages_of, request_and_response

HEALTHY = 2000
TOPICS = {"predictions": "scoring", "labels": "outcomes", "features": None}


class Stored:
    """Stands for a `Sampler` of topics that are read whole."""

    def __init__(self, topics):
        self.topics = topics

    def latest(self, topic):
        keys, values, times = zip(*self.topics[topic], strict=True)
        messages = Slice(Source(topic, 0), range(len(keys)), times, values, keys, [[]] * len(keys))
        return TopicSample([messages], is_whole=True)


def events_of(config, topics):
    router, monitor = Router(config, 1), Monitor(config)
    for topic in topics:
        for _, chunk in router.route(Stored(topics).latest(topic).slices[0], (START + 10**6) * 10**6).chunks:
            monitor.feed(chunk)
    return monitor.drain(), [monitor.status(model) for model in monitor.models()]


def failures(config, topics):
    return [text for verdict, text in try_config(config, Stored(topics)) if verdict == "FAIL"]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_config_that_init_writes_joins_every_label_and_finds_a_collapse(shape):
    every = list(cases(HEALTHY + 600, collapse=HEALTHY))
    sample = messages_of(shape, every[:400])
    text = render(draft_from_topics(Config(), Stored(sample), TOPICS, FileOptions()), Config(), FileOptions())
    assert failures(config_of(text), sample) == [], text
    events, statuses = events_of(config_of(text), messages_of(shape, every))
    for status in statuses:
        assert status.joins["joined"] == len(every), text
        assert status.task == ("regression" if "regression" in shape.__name__ else "classification"), text
    harm = [e for e in events if e.kind == "drift" and e.detector in ("lfr", "drifter")]
    assert harm and harm[0].worse and all(e.time.timestamp() > START + HEALTHY for e in harm), text


def plain(prediction, label):
    def shape(c):
        return {"id": c.n, "prediction": c.kind} | prediction(c), {"id": c.n, "label": c.true_kind} | label(c)

    return messages_of(shape, cases(500))


@pytest.mark.parametrize(
    ("prediction", "label", "failure"),
    [
        (lambda c: {"model": "a"}, lambda c: {"id": f"x{c.n}"}, "0 of 500 labels that name no model join"),
        (lambda c: {"model": "a"}, lambda c: {"model": "A"}, "their ids are those of a"),
        (
            lambda c: {"model": "a"},
            lambda c: {"model": "b", "id": -1 - c.n},
            "b has labels but no predictions",
        ),
        (lambda c: {}, lambda c: {"id": c.n + 1000}, "0 of 500 labels join"),
        (lambda c: {"time": c.second}, lambda c: {"time": c.second + 40 * 86_400}, "after `label_wait`"),
        (lambda c: {}, lambda c: {"label": c.country}, "label_map"),
    ],
)
def test_check_fails_when_no_label_is_judged(prediction, label, failure):
    config = config_of("predictions: scoring\nlabels: outcomes")
    assert any(failure in text for text in failures(config, plain(prediction, label)))


def test_labels_of_old_predictions_are_found_on_a_broker(deployment, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("driftwire.cli.init.MESSAGES", 300)
    monkeypatch.setattr("driftwire.onboarding.sample._PLACES", 12)
    topics, path = deployment.topics, tmp_path / "guessed.yaml"
    deployment.create_sources(2, 1, 0)
    messages, producer = messages_of(request_and_response, cases(3000)), deployment.broker.producer()
    for topic, own in (
        (topics.predictions, messages["scoring"]),
        (topics.labels, messages["outcomes"][:1500]),
    ):
        for number, (_, value, _) in enumerate(own):
            producer.produce(topic, value, partition=number % 2 * (topic == topics.predictions))
    producer.flush()
    named = ["--predictions-topic", topics.predictions, "--labels-topic", topics.labels]
    assert main(["init", "--broker", deployment.broker.address, *named, "-o", str(path)]) == 0
    assert load_config(path).defaults.labels.label == "is_fraud"
    assert "older messages were read" in capsys.readouterr().err
    assert main(["check", "-c", str(path), "--messages", "300"]) == 0
    assert " 0 of " not in capsys.readouterr().out
    assert main(["init", "--broker", deployment.broker.address, *named, "--id", "ts"]) == 1
