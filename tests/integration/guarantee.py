"""The guarantee as a check, made after the workers have stopped."""

import json
from collections import Counter, defaultdict

from driftwire import log
from driftwire.config.sources import changelog_topic, log_topic
from driftwire.monitor.partition import Monitor
from driftwire.workers import saved_state
from tests.integration.cluster import config_of, distinct_events


def changelog(deployment):
    """What compaction will leave of each partition."""
    stored = defaultdict(dict)
    for message in deployment.broker.read(changelog_topic(config_of(deployment))):
        stored[message.partition()][message.key().decode()] = message.value()
    return {number: {key: value for key, value in keys.items() if value} for number, keys in stored.items()}


def saved_monitors(deployment):
    config, stored = config_of(deployment), changelog(deployment)
    return [saved_state.restore(config, stored[number], {})[0] for number in range(config.topics.partitions)]


def assert_counted_once(deployment, monitors):
    """Against the source topics themselves, whatever the internal log holds."""
    expected, broken = Counter(), set()
    for kind in ("predictions", "labels"):
        for message in deployment.broker.read(getattr(deployment.topics, kind)):
            try:
                record = json.loads(message.value())
            except ValueError:
                broken.add(message.value())
                expected["*", "refused"] += 1
            else:
                expected[record["model"], kind] += 1
                expected[record["model"], "features"] += "features" in record
    counted = Counter()
    for monitor in monitors:
        for model in monitor.models():
            counted.update({(model, kind): rows for kind, rows in monitor.status(model).records.items()})
    assert not counted - expected, f"counted twice: {counted - expected}"
    assert not expected - counted, f"lost: {expected - counted}"
    assert {message.value() for message in deployment.broker.read(deployment.topics.dead_letters)} == broken


def assert_as_if_undisturbed(deployment, monitors):
    """State and events are those of one monitor that read the same log from its start."""
    config = config_of(deployment)
    undisturbed = [Monitor(config) for _ in monitors]
    digests, owed, possible = {}, set(), {}
    for message in deployment.broker.read(log_topic(config)):
        number = message.partition()
        for event in undisturbed[number].feed(log.decode(message.value()), message.offset()):
            possible[event.id] = json.loads(event.to_json())
            if message.offset() < monitors[number].offset:
                owed.add(event.id)
        if undisturbed[number].offset == monitors[number].offset:
            digests[number] = undisturbed[number].digest()
    assert digests == {number: monitor.digest() for number, monitor in enumerate(monitors)}
    published = {event["id"]: event for event in distinct_events(deployment) if event["detector"] != "tdx"}
    assert owed <= set(published), "events were lost"
    assert published.items() <= possible.items(), "events were made up or altered"
