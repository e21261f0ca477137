"""Tries a config on samples of its topics, as a worker would read them."""

import time
from collections.abc import Iterator
from difflib import get_close_matches

from driftwire.config.schema import Config
from driftwire.config.sources import topic_match
from driftwire.formats.router import Router
from driftwire.monitor.partition import Monitor
from driftwire.monitor.status import ModelStatus
from driftwire.onboarding.contents import Contents
from driftwire.onboarding.joins import review_joins
from driftwire.onboarding.review import Line, review_models, review_status, review_topic
from driftwire.onboarding.sample import Sampler, TopicSample
from driftwire.onboarding.schemas import review_schemas

_FEWEST_RECORDS = 200
"""No detector says anything about fewer, and the first run of a monitor takes seconds to compile."""


def try_config(config: Config, sampler: Sampler) -> Iterator[Line]:
    router = Router(config, 1)
    router.discover(sampler.topics)
    for pattern in router.patterns:
        if not any(topic_match(pattern, topic) for topic in router.topics if topic in sampler.topics):
            yield Line("note", f"No topic matches {pattern} yet. Each is read once it does.")
    contents, samples = Contents(router, config), {}
    for topic in router.topics:
        if topic in sampler.topics:
            sample = samples[topic] = sampler.latest(topic)
            yield from review_topic(topic, contents.read(sample), contents.texts)
            yield from review_schemas(topic, sample, router, config.limits)
        elif topic in router.expected_topics:
            close = "".join(f" Did you mean {n}?" for n in get_close_matches(topic, sampler.topics, 1, 0.8))
            yield Line(
                "FAIL", f"The topic {topic} does not exist, or may not be described by this user.{close}"
            )
        else:
            yield Line("note", f"The optional topic {topic} does not exist. It is read once it does.")
    if contents.needs_older_predictions():
        for topic in [topic for topic in contents.prediction_topics if not samples[topic].is_whole]:
            older = sampler.older(topic)
            contents.read(older)
            samples[topic] = older + samples[topic]
            yield Line(
                "ok", f"{topic}: {len(older):,} older messages were read, to look for the labels' ids."
            )
    models = contents.models()
    yield from review_models(models, contents.texts, config)
    yield from review_joins(models, contents.unnamed_ids, [samples[t] for t in contents.prediction_topics])
    if any(len(model.predictions) + len(model.features) >= _FEWEST_RECORDS for model in models.values()):
        yield from review_status(_monitored(config, router, list(samples.values())))


def _monitored(config: Config, router: Router, samples: list[TopicSample]) -> list[ModelStatus]:
    monitor, now = Monitor(config), time.time_ns() // 1000
    for messages in (messages for sample in samples for messages in sample.slices):
        for _, chunk in router.route(messages, now).chunks:
            monitor.feed(chunk)
    monitor.drain()
    return [monitor.status(model, brief=True) for model in sorted(monitor.models())]
