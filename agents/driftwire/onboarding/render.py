"""A draft as commented YAML."""

import json
import textwrap
from collections.abc import Iterator, Mapping

import yaml

from driftwire.config.schema import Config
from driftwire.formats.files import FileOptions
from driftwire.onboarding.advice import Advice
from driftwire.onboarding.draft import Draft
from driftwire.text import printable

_WIDTH = 100
_WORTH_A_LOOK = (
    Advice("task", "classification", "Or regression. Left out, it is inferred from the first records."),
    Advice(
        "threshold", 0.5, "If predictions are scores: the score from which the class is the positive one."
    ),
    Advice("false_alarm_every", "30d", "How rare a false alarm must be, as a duration or in records."),
    Advice("label_wait", "30d", "How long a prediction waits for its label."),
    Advice("segments", ["country"], "Also watch each value of these features or fields by itself."),
)


def render(draft: Draft, config: Config, options: FileOptions) -> str:
    head = [
        f"Written by `driftwire init` from {draft.origin}. Every key is in docs/configuration.md.",
        *draft.notes,
    ]
    blocks = ["".join(map(_comment, head))]
    kafka = {"brokers": config.kafka.brokers}
    blocks.append(_comment("For TLS and SASL, see docs/security.md.") + _setting("kafka", kafka))
    if config.registry.url:
        blocks.append(_setting("registry", {"url": config.registry.url}))
    if sources := "".join(_setting(kind, source) for kind, source in draft.sources.items() if source):
        blocks.append(
            _comment("Where each field is, if not under its usual name. See docs/formats.md.") + sources
        )
    advice = {item.key: item for item in draft.advice}
    if options.missing:
        advice["missing"] = Advice("missing", list(options.missing), "These mean 'no value'.")
    if options.model:
        advice["models"] = Advice("models", [options.model], "The model of records that name none.")
    blocks += [_comment(why) + _setting(key, value) for key, value, why in advice.values()]
    is_regression = "task" in advice and advice["task"].value == "regression"
    has_class = bool(draft.sources.get("predictions", {}).get("score"))
    for key, value, why in _WORTH_A_LOOK:
        if key not in advice and not (key == "threshold" and (is_regression or has_class)):
            blocks.append(f"{_comment(why)}# {_setting(key, value)}")
    return "\n".join(blocks)


def _comment(text: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable(text), _WIDTH))


def _setting(key: str, value: object) -> str:
    return "".join(f"{line}\n" for line in _lines(key, value))


def _lines(key: str, value: object) -> Iterator[str]:
    if isinstance(value, Mapping):
        yield f"{_scalar(key)}:"
        yield from (f"  {line}" for name, item in value.items() for line in _lines(name, item))
    elif isinstance(value, list):
        yield f"{_scalar(key)}: [{', '.join(map(_scalar, value))}]"
    else:
        yield f"{_scalar(key)}: {_scalar(value)}"


def _scalar(value: object) -> str:
    """Quoted unless it is plain even inside a list."""
    if isinstance(value, str) and not (value.isprintable() and value.isascii()):
        return json.dumps(value, ensure_ascii=not value.isprintable())
    return yaml.safe_dump([value], default_flow_style=True, width=10**6).strip()[1:-1]
