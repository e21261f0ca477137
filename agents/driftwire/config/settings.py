"""Reads a tree of entries against the schema, into typed settings by key."""

import dataclasses
import os
import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

from driftwire.config import spelling
from driftwire.config.document import Entry
from driftwire.config.scalars import normal_text
from driftwire.config.schema import Config, ModelConfig, Scalar
from driftwire.config.text import decode_text
from driftwire.errors import ConfigError

Key = tuple[str, ...]
FILE_SUFFIX = "_file"
_VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}")


class Setting(NamedTuple):
    value: object
    origin: str


Settings = dict[Key, Setting]


@cache
def types_of(section: type) -> dict[str, Any]:
    return get_type_hints(section)


@cache
def secrets_of(section: Any) -> frozenset[str]:
    """A field that is kept out of `repr` is a secret."""
    return frozenset(field.name for field in dataclasses.fields(section) if not field.repr)


def _is_section(kind: object) -> bool:
    return dataclasses.is_dataclass(kind)


def keys_of(section: type) -> Iterator[Key]:
    """Every key that may be written in a section, with those of its subsections. Model names aside."""
    for name, kind in types_of(section).items():
        if _is_section(kind):
            yield from ((name, *key) for key in keys_of(kind))
        elif section is not Config or name != "models":
            yield (name,)
    yield from ((secret + FILE_SUFFIX,) for secret in sorted(secrets_of(section)))


def plain_name(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def read_settings(root: Entry) -> Settings:
    settings: Settings = {}
    for key, setting in _section(root, Config, ()):
        if key in settings:
            raise ConfigError(f"{setting.origin}: {spelled(key)} is already set at {settings[key].origin}.")
        settings[key] = setting
    return settings


def spelled(key: Key) -> str:
    return ".".join(key[1:] if key[:1] == ("defaults",) and key[1:] else key)


def _children(entry: Entry, key: Key) -> dict[str, Entry]:
    if entry.value is not None and not isinstance(entry.value, dict):
        what = spelled(key) or "the config"
        raise ConfigError(
            f"{entry.origin}: {what} must hold `key: value` lines, with a space after each colon."
        )
    return entry.value or {}


def _section(entry: Entry, section: type, key: Key) -> Iterator[tuple[Key, Setting]]:
    for written, child in _children(entry, key).items():
        name, dot, rest = written.partition(".")
        if dot:
            child = dataclasses.replace(child, value={rest: child})
        yield from _field(child, section, key, plain_name(name))


def _field(entry: Entry, section: type, key: Key, name: str) -> Iterator[tuple[Key, Setting]]:
    kind = types_of(section).get(name)
    secret = name.removesuffix(FILE_SUFFIX)
    if kind is None and section is Config and name in types_of(ModelConfig):
        yield from _field(entry, ModelConfig, ("defaults",), name)
    elif secret in secrets_of(section):
        yield (*key, secret), Setting(_secret(entry, (*key, name), in_file=kind is None), entry.origin)
    elif kind is None and entry.value is None and secrets_of(section):
        # It may be the rest of a password that holds a comma, or follows `password:` with no space.
        raise ConfigError(
            f"{entry.origin}: an unknown key with no value in {spelled(key)}. "
            "Put a space after each colon, and quotes round passwords."
        )
    elif kind is None:
        raise ConfigError(f"{entry.origin}: {_unknown(section, key, name)}")
    elif section is Config and name == "models":
        for model, child in _models(entry).items():
            yield ("models", model), Setting(None, child.origin)
            yield from _section(child, ModelConfig, ("models", model))
    elif _is_section(kind):
        # `predictions: scores` and `tdx: false` are short for the section's first key.
        first = next(iter(types_of(kind)))
        if isinstance(entry.value, str) and first in ("topic", "enabled"):
            entry = dataclasses.replace(entry, value={first: entry})
        yield from _section(entry, kind, (*key, name))
    elif entry.value is not None or NoneType in get_args(kind):
        yield (*key, name), Setting(_typed(entry, kind, (*key, name)), entry.origin)


def _models(entry: Entry) -> dict[str, Entry]:
    if isinstance(entry.value, list) and all(isinstance(item.value, str) for item in entry.value):
        return {normal_text(str(item.value)): Entry(None, item.origin) for item in entry.value}
    return {normal_text(name.strip()): child for name, child in _children(entry, ("models",)).items()}


def _unknown(section: type, key: Key, name: str) -> str:
    # `password:hunter2`, with no space, is one key.
    shown = re.split(r"[:=]", name)[0][:60]
    here = [*types_of(section), *(secret + FILE_SUFFIX for secret in secrets_of(section))]
    if section is Config:
        here += types_of(ModelConfig)
    elsewhere = sorted(spelled(other) for other in keys_of(Config) if other[-1] == shown)
    where = f" in {spelled(key)}" if key else ""
    close = get_close_matches(shown, here, 1, 0.8 if elsewhere else 0.5)
    if close or elsewhere:
        return f"unknown key {shown!r}{where}. Did you mean {' or '.join(map(repr, close or elsewhere[:3]))}?"
    return f"unknown key {shown!r}{where}. The keys here are {', '.join(sorted(here))}."


def _secret(entry: Entry, key: Key, in_file: bool) -> str | None:
    if entry.value is None:
        return None
    if not isinstance(entry.value, str):
        raise ConfigError(f"{entry.origin}: {spelled(key)} must be a text. Put it in quotes.")
    if not in_file:
        # Only a whole `${NAME}` is a reference: a password may hold any characters.
        return _expanded(entry, entry.value) if _VARIABLE.fullmatch(entry.value) else entry.value
    try:
        return decode_text(_path(entry, _expanded(entry, entry.value)).read_bytes()).rstrip("\r\n")
    except OSError as error:
        # The path is not shown, in case it is the secret itself, set under the wrong key.
        raise ConfigError(
            f"{entry.origin}: cannot read the file in {spelled(key)}: {error.strerror}."
        ) from None


def _expanded(entry: Entry, text: str) -> str:
    def value_of(match: re.Match[str]) -> str:
        value = os.environ.get(match[1]) or match[2]
        if value is None and match[1] not in os.environ:
            raise ConfigError(f"{entry.origin}: the environment variable {match[1]} is not set.")
        return value or ""

    return _VARIABLE.sub(value_of, text)


def _path(entry: Entry, text: str) -> Path:
    return entry.folder / os.path.expanduser(text)


def _typed(entry: Entry, kind: Any, key: Key) -> object:
    try:
        return _convert(entry, kind)
    except ValueError as wanted:
        found = repr(entry.value[:60]) if isinstance(entry.value, str) else "what is there"
        raise ConfigError(f"{entry.origin}: {spelled(key)} must be {wanted}, not {found}.") from None


def _convert(entry: Entry, kind: Any) -> object:
    value, origin, options = entry.value, get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return _convert_any(entry, options)
    if origin is Mapping:
        if not isinstance(value, dict):
            raise ValueError("a mapping")
        return {name: _convert(item, options[1]) for name, item in value.items()}
    if origin is tuple:
        if isinstance(value, str):
            parts = _expanded(entry, value).split(",")
            value = [dataclasses.replace(entry, value=part) for part in parts if part.strip()]
        if not isinstance(value, list):
            raise ValueError("a list")
        return tuple(_convert(item, options[0]) for item in value if item.value is not None)
    if isinstance(value, list) and kind is str and all(isinstance(item.value, str) for item in value):
        value = ",".join(str(item.value) for item in value)
    if not isinstance(value, str):
        raise ValueError("one value")
    text = _expanded(entry, value).strip()
    if origin is Literal:
        for option in options:
            if plain_name(option) == plain_name(text):
                return option
        raise ValueError(f"one of {', '.join(options)}")
    return _path(entry, text) if kind is Path else spelling.PARSERS[kind](text)


def _convert_any(entry: Entry, options: tuple[Any, ...]) -> object:
    if entry.value is None and NoneType in options:
        return None
    kinds = [option for option in options if option is not NoneType]
    if set(kinds) == set(get_args(Scalar)):
        if not isinstance(entry.value, str):
            raise ValueError("one number or text")
        return spelling.class_value(_expanded(entry, entry.value).strip())
    if isinstance(entry.value, list):
        kinds = [kind for kind in kinds if get_origin(kind) is tuple] or kinds
    wanted = []
    for kind in kinds:
        try:
            return _convert(entry, kind)
        except ValueError as error:
            wanted.append(str(error))
    raise ValueError(" or ".join(wanted))
