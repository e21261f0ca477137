"""Drafts a config from a file or from live topics."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from driftwire.config.load import load_config
from driftwire.config.schema import Config
from driftwire.config.sources import Kind
from driftwire.errors import DriftwireError
from driftwire.formats.files import FileOptions, sample_file
from driftwire.formats.reading import FIELD_OF
from driftwire.formats.router import Router
from driftwire.formats.rules import Texts, code_of
from driftwire.onboarding.advice import Advice, advise
from driftwire.onboarding.contents import Contents, ModelContents
from driftwire.onboarding.guess import TopicGuess, shared_id
from driftwire.onboarding.names import likeliest, path_to
from driftwire.onboarding.roles import Roles
from driftwire.onboarding.sample import Sampler
from driftwire.text import counted

_FIELDS_OF: dict[Kind, tuple[str, ...]] = {
    "predictions": ("model", "id", "time", "prediction", "score", "label", "features"),
    "labels": ("model", "id", "time", "label"),
    "features": ("model", "id", "time", "features"),
}


@dataclass
class Draft:
    origin: str
    sources: dict[Kind, dict[str, Any]]
    advice: list[Advice]
    notes: list[str] = field(default_factory=list)


def draft_from_file(path: Path, config: Config, options: FileOptions) -> Draft:
    sample = sample_file(path, config, options)
    guessed: dict[str, Any] = {}
    for role in ("prediction", "label", "id"):
        candidates = [*sample.features, *sample.unique] if role == "id" else sample.features
        spare = [name for name in candidates if name not in guessed.values()]
        if role not in sample.roles and getattr(options, role) is None and (name := likeliest(role, spare)):
            guessed[role] = name
    # Standard input can be read only once.
    if guessed and path.is_file():
        sample = sample_file(path, config, replace(options, **guessed))
    paths: dict[str, Any] = {role: path_to("", name) for role, name in sample.roles.items() if name != role}
    if "," in paths.get("time", "") and options.time is None:
        # A date and a clock in two columns are found again, and are no path into a message.
        del paths["time"]
    paths |= {
        role: "" for role in ("id", "time", "prediction", "score", "label") if getattr(options, role) == ""
    }
    if options.score == "score":
        paths["score"] = "score"
    if options.features is not None:
        paths["features"] = {name: path_to("", name) for name in sample.features} or ""
    sources = {
        kind: {name: paths[name] for name in names if name in paths} for kind, names in _FIELDS_OF.items()
    }

    texts: Texts = {}
    codes = {name: [code_of(value, texts) for value in values] for name, values in sample.columns.items()}
    names = sample.columns.get(sample.roles.get("model", ""))
    models = {}
    for model in dict.fromkeys(names or [None]):
        own = {
            name: [c for n, c in enumerate(all_) if not names or names[n] == model]
            for name, all_ in codes.items()
        }
        predictions, labels = (own.get(sample.roles.get(role, ""), []) for role in ("prediction", "label"))
        models[str(model)] = ModelContents(
            predictions,
            labels,
            {name: own[name] for name in sample.features},
            predicted=dict(enumerate(predictions)),
            labelled=dict(enumerate(labels)),
        )
    found = ", ".join(f"{role} {name!r}" for role, name in sample.roles.items())
    notes = [
        f"Columns: {found or 'features only'}; {counted(len(sample.features), 'feature')}.",
        *sample.notes,
    ]
    flags = {"--date-order": options.date_order, "--decimal": options.decimal, "--encoding": options.encoding}
    notes += [f"replay and send need {flag} {value} too." for flag, value in flags.items() if value]
    return Draft(path.name, sources, list(advise(models, texts)), notes)


def draft_from_topics(
    config: Config, sampler: Sampler, topics: Mapping[Kind, str | None], options: FileOptions
) -> Draft:
    """A topic that is None is the default one of its kind, if that holds anything."""
    existing, registry = sampler.topics, Router(config, 1).registry
    samples, guesses = {}, {}
    for kind, named in topics.items():
        topic = named or getattr(config.topics, kind)
        if topic in existing and len(sampler.latest(topic)):
            samples[topic] = sampler.latest(topic)
            guesses[kind] = TopicGuess(topic, samples[topic], config.limits, registry)
        elif named:
            raise DriftwireError(f"The topic {named} is empty or does not exist. {_listing(existing)}")
    if not guesses:
        raise DriftwireError(f"Name a file, or a topic with --predictions-topic. {_listing(existing)}")

    ids: dict[Kind, str] = {}
    first, *others = guesses
    for kind in others:
        topic = guesses[first].topic
        if guesses[kind].topic == topic:
            continue
        pair = shared_id(guesses[first], guesses[kind])
        is_thin = (
            not pair or len(guesses[first].id_values()[pair[0]] & guesses[kind].id_values()[pair[1]]) < 200
        )
        # Labels that take days to come are not those of the latest predictions.
        if kind == "labels" and is_thin and not samples[topic].is_whole:
            samples[topic] = sampler.older(topic) + samples[topic]
            guesses[first] = TopicGuess(topic, samples[topic], config.limits, registry)
            pair = shared_id(guesses[first], guesses[kind])
        if pair:
            ids = {first: pair[0], kind: pair[1]} | ids
    roles = Roles(guesses, ids, {kind: _given(options, kind) for kind in guesses})
    sources = {kind: roles.settings(kind) for kind in guesses}
    drafted = load_config(None, {"registry.url": config.registry.url, "defaults": sources})
    contents, notes = Contents(Router(drafted, 1), drafted), []
    for topic, sample in samples.items():
        read = contents.read(sample)
        notes.append(f"{topic}: {', '.join(f'{count:,} {what}' for what, count in read.counts.items())}.")
        notes += [f"  {refusal}" for _, _, refusal in read.refusals.values()]
    advice = [*advise(contents.models(), contents.texts), *roles.advice]
    return Draft(f"the topics {', '.join(samples)}", sources, advice, notes)


def _given(options: FileOptions, kind: Kind) -> dict[str, object]:
    """The paths that flags set for a kind of record."""
    flags = {"id": options.id, FIELD_OF[kind]: getattr(options, FIELD_OF[kind])}
    if kind == "predictions":
        flags |= {"time": options.time, "score": options.score, "features": options.features}
    return {
        name: (list(path) or "") if isinstance(path, tuple) else path
        for name, path in flags.items()
        if path is not None
    }


def _listing(existing: Mapping[str, object]) -> str:
    names = sorted(name for name in existing if not name.startswith("_"))
    return f"The cluster has {', '.join(names[:20]) or 'no topics'}{' and more' if names[20:] else ''}."
