"""Source topics that are named by a pattern."""

import pytest

from driftwire.config.schema import Config, ModelConfig, SourceConfig, Topics
from driftwire.errors import ConfigError
from driftwire.formats.router import Router
from tests.formats.wire.routing import column, config_of, route


def router_for(pattern, **settings):
    return Router(Config(topics=Topics(predictions=pattern, labels="", features=""), **settings), 1)


def models_in(router, topic, count=1, **fields):
    return set(column(route(router, topic, [{"prediction": 1} | fields] * count), "model"))


@pytest.mark.parametrize("count", [1, 100], ids=["general reader", "scanner"])
def test_the_topic_names_the_model_unless_the_record_does(count):
    router = router_for("*.model.{model}.out")
    assert router.discover(
        ["eu.model.income.out", "us.model.a.b.out", "eu.model.income.in", "euXmodelXa.out"]
    )
    assert router.topics == ["eu.model.income.out", "us.model.a.b.out"]
    assert models_in(router, "eu.model.income.out", count) == {"income"}
    assert models_in(router, "us.model.a.b.out", count) == {"a.b"}
    assert models_in(router, "us.model.a.b.out", count, model="own") == {"own"}
    assert not router.discover(["eu.model.income.out"])


def test_a_named_model_takes_its_own_topic_and_settings():
    elsewhere = ModelConfig(predictions=SourceConfig(topic="other"))
    router = router_for("scores.{model}", models={"fraud": ModelConfig(threshold=0.5), "churn": elsewhere})
    router.discover(["scores.fraud", "scores.churn", "scores.spam"])
    assert router.topics == ["scores.fraud", "other", "scores.spam"]
    assert column(route(router, "scores.fraud", [{"prediction": 0.75}]), "prediction") == [1]
    assert column(route(router, "scores.spam", [{"prediction": 0.75}]), "prediction") == [0.75]


def test_no_pattern_matches_what_kafka_or_driftwire_writes():
    router = router_for("*")
    router.discover(["__consumer_offsets", "drift.events", "driftwire-log", "driftwire-state-changelog", "a"])
    assert (router.topics, router.expected_topics, router.patterns) == (["a"], [], ["*"])


def test_a_topic_that_is_named_and_also_matches_is_read_both_ways():
    config = Config(topics=Topics(predictions="ml.*", labels="ml.all", features=""))
    router = Router(config, 1)
    router.discover(["ml.all"])
    assert router.topics == ["ml.all"]
    routed = route(router, "ml.all", [{"id": 1, "prediction": 1}, {"id": 1, "label": 0}])
    assert (column(routed, "prediction"), column(routed, "label")) == ([1, None], [None, 0])


def test_patterns_in_a_config():
    assert Router(config_of("predictions: a.*.{model}"), 1).patterns == ["a.*.{model}"]
    for wrong in ("a.{model}.{model}", "a.{name}", "^scores.+"):
        with pytest.raises(ConfigError, match="at most one"):
            config_of(f"predictions: {wrong}")
