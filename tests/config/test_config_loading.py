import os
from datetime import timedelta

import pytest

from driftwire.config.load import load_config
from driftwire.config.schema import Config
from driftwire.errors import ConfigError

TEXT = """\
# Réglages
false_alarm_every: 1000000
missing: [-200]
models:
  fraud:
    positive_class: "fraudé"
    threshold: 0.25
    predictions:
      topic: scores
"""


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("DRIFTWIRE_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def load(tmp_path):
    def load(text, **overrides):
        path = tmp_path / "driftwire.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_config(path, overrides)

    return load


def error_of(load, text):
    with pytest.raises(ConfigError) as raised:
        load(text)
    return str(raised.value)


def test_no_file_and_an_empty_file_give_the_defaults(load):
    assert load_config(None) == load("") == load("# nothing\n---\n") == load("kafka:\nmodels:") == Config()


def test_models_inherit_defaults_key_by_key(load):
    config = load(
        "label_wait: 2h\ndefaults: {lfr: {paper: yes, decay: 0.8}}\nmodels: {a: {lfr.decay: 0.5}, b: }"
    )
    assert (config.models["a"].lfr.paper, config.models["a"].lfr.decay) == (True, 0.5)
    assert config.models["b"] == config.model("other") == config.defaults
    assert config.defaults.label_wait == timedelta(hours=2)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        *((f"false_alarm_every: {text}", 10**6) for text in ("1e6", "1_000_000", "1,000,000", "1 000 000")),
        ("false_alarm_every: 30 days", timedelta(days=30)),
        ("label_wait: 1h30m", timedelta(minutes=90)),
        ("threshold: 0,5", 0.5),
        ("least_change: 5%", 0.05),
        ("positive_class: NO", "NO"),
        ("default_label: false", False),
        ("missing: -200", (-200,)),
        ("segments: country, version", ("country", "version")),
        ("task: Regression", "regression"),
    ],
)
def test_spellings(load, line, expected):
    assert getattr(load(line).defaults, line.partition(":")[0]) == expected


def test_short_forms_and_aliases(load):
    config = load("models:\n  a: &a {predictions: scores, tdx: off}\n  b: {<<: *a, tdx: on}")
    assert [(m.predictions.topic, m.tdx.enabled) for m in config.models.values()] == [
        ("scores", False),
        ("scores", True),
    ]


@pytest.mark.parametrize(
    "saved",
    [
        *(
            TEXT.encode(codec)
            for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")
        ),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        b"# caf\xe9\n" + TEXT.encode(),
        f"```yaml\n{TEXT}```\n",
        TEXT.replace("  ", "\t"),
        TEXT.replace(" ", "\u00a0"),
        TEXT.replace('"fraudé"', "“fraudé”"),
        TEXT.replace("false_alarm_every", "False-Alarm-Every"),
    ],
)
def test_files_as_people_save_them(load, saved):
    assert load(saved) == load(TEXT)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "group: a\nmodels:\n  m:\n    treshold: 1",
            "line 4: unknown key 'treshold' in models.m. Did you mean 'threshold'?",
        ),
        ("brokers: a", "Did you mean 'kafka.brokers'?"),
        ("label_wait: 30", "line 1: label_wait must be a duration such as"),
        ("false_alarm_every: 1M", "a whole number or a duration"),
        ("\nsegments: [a, b, c, d, e]", "line 2: segments must be at most 4 different keys"),
        ("lfr: {decay: {tpx: 0.5}}", "one for each of tpr, tnr, ppv, npv"),
        ("timezone: Mars/Base", "a time zone's name"),
        ("predictions: {id: 'a[*].b[*]'}", "at most one [*]"),
        ("task: regression\ndefaults: {task: regression}", "line 2: task is already set at"),
        ("group: a\ngroup: b", "line 2: 'group' is already set at"),
        ("predictions: {format: avro}", "Set registry.url"),
        ("topics: {labels: drift.events}", "which Driftwire writes"),
        ("models: {'*': }", "a model name of 1 to 200"),
        ("a: &a [*a]", "an alias repeats without end"),
        ("group: [a\nb: 1", "line 2: not valid YAML"),
        ("- 1", "must hold `key: value` lines"),
    ],
)
def test_errors_name_the_place_and_the_fix(load, text, message):
    assert message in error_of(load, text)


def test_the_command_line_beats_the_environment_which_beats_the_file(load, monkeypatch):
    monkeypatch.setenv("DRIFTWIRE_KAFKA_BROKERS", "env:1")
    monkeypatch.setenv("DRIFTWIRE_HTTP__PORT", "1")
    monkeypatch.setenv("DRIFTWIRE_FALSE_ALARM_EVERY", "7d")
    monkeypatch.setenv("DRIFTWIRE_MODELS_FRAUD_SEGMENTS", "[a, b]")
    config = load(TEXT + "kafka: {brokers: 'file:1'}", **{"http.port": 2, "group": None})
    assert (config.kafka.brokers, config.http.port, config.group) == ("env:1", 2, "driftwire")
    assert (config.models["fraud"].false_alarm_every, config.models["fraud"].segments) == (
        timedelta(7),
        ("a", "b"),
    )


def test_other_variables_stop_nothing(monkeypatch, caplog):
    monkeypatch.setenv("DRIFTWIRE_SERVICE_HOST", "10.0.0.1")
    for name in ("PORT", "HTTP_PORT", "METRICS_PORT", "PORT_9464_TCP"):
        monkeypatch.setenv(f"DRIFTWIRE_{name}", "tcp://10.0.0.1:9464")
    monkeypatch.setenv("DRIFTWIRE_KAFKA_BROKER", "a:1")
    assert load_config(None) == Config()
    assert caplog.messages == ["DRIFTWIRE_KAFKA_BROKER is ignored. Did you mean DRIFTWIRE_KAFKA_BROKERS?"]


def test_secrets_come_from_files_and_variables(load, tmp_path, monkeypatch):
    (tmp_path / "secret").write_text(" hunter2 \n")
    monkeypatch.setenv("KEY", "{hunter3}")
    monkeypatch.setenv("DRIFTWIRE_REGISTRY_PASSWORD", "[hunter4")
    config = load("kafka:\n  password_file: secret\n  key_password: ${KEY}\n  ca_file: ca.pem")
    assert (config.kafka.password, config.kafka.key_password) == (" hunter2 ", "{hunter3}")
    assert (config.registry.password, config.kafka.ca_file) == ("[hunter4", tmp_path / "ca.pem")
    assert "hunter" not in repr(config)


@pytest.mark.parametrize(
    "line",
    [
        *("password: *hunter2", "password: {hunter2}", "password: 'hunter2", "password: a: hunter2"),
        *("password:hunter2", "pasword: hunter2", "password_file: hunter2", "{password:hunter2}"),
        *("password: !hunter2!x y", "{password: a,hunter2}", "{password hunter2}"),
    ],
)
def test_a_secret_never_reaches_an_error(load, line):
    assert "hunter" not in error_of(load, f"kafka:\n  {line}\n")
    assert "hunter" not in error_of(load, "registry: {url: 'https://me:hunter2@host'}")


def test_a_default_label_is_refused_in_label_order(load):
    error = error_of(load, "judge_order: label\nmodels:\n  fraud: {default_label: 0}")
    assert "models.fraud.default_label" in error and "judge_order: prediction" in error


@pytest.mark.parametrize("topic", ["driftwire-log", "driftwire-state-changelog"])
def test_an_internal_topic_is_no_source(load, topic):
    assert "which Driftwire writes" in error_of(load, f"labels: {topic}")


def test_a_models_name_is_spelled_as_in_records(load):
    assert list(load("models:\n  cre\u0301dit: {threshold: 0.5}").models) == ["cr\u00e9dit"]
