"""A YAML file as a tree of texts that know their lines.

Scalars are left as text, because only the setting knows its type: to YAML `NO` is false and `1e6` a text.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import yaml

from driftwire.config.text import decode_text
from driftwire.errors import ConfigError

_LARGEST_FILE = 4 * 2**20
_MOST_NODES = 500_000
_DEEPEST = 16
_SPACES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None, "\x1a": None, "\0": None}
)
_CURLY_QUOTED = re.compile(r"(?<![^\s\[{,])[“”„‘’]([^“”„‘’\"\n]*)[“”‘’](?![^\s\]},:])")
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_QUOTED_IN_PROBLEM = re.compile(r"(?:, but (?:found|got))? ?(?:'.*'|\".*\")")


@dataclass(frozen=True, repr=False)
class Entry:
    value: "str | list[Entry] | dict[str, Entry] | None"
    origin: str
    """Where it was written, for messages: a file and line, or an environment variable."""
    folder: Path = Path()
    """What a relative path in it starts from."""


def read_document(path: Path) -> Entry:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise ConfigError(f"Cannot read the config {path}: {error.strerror}.") from None
    if len(data) > _LARGEST_FILE:
        raise ConfigError(f"{path} is over {_LARGEST_FILE // 2**20} MB, too large to be a config.")
    return parse_document(decode_text(data), str(path), path.parent)


def parse_document(text: str, name: str, folder: Path = Path()) -> Entry:
    text = re.sub(r"\r+\n?", "\n", text).translate(_SPACES)
    text = re.sub(r"(?m)^[ \t]+|[ \t]+$|(?<=[:-])\t+", lambda space: space[0].expandtabs(4), text)
    text = _CODE_FENCE.sub("", text)
    text = _CURLY_QUOTED.sub(r'"\1"', text)
    try:
        roots = [root for root in yaml.compose_all(text, yaml.SafeLoader) if not _is_null(root)]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        # The parser quotes the file, which may hold a password.
        problem = _QUOTED_IN_PROBLEM.sub("", error.problem or "it cannot be parsed")
        raise ConfigError(
            f"{name}, line {line}: not valid YAML ({problem}). Check the indentation, and put quotes "
            "round values that hold any of : # [ ] { } * & !"
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise ConfigError(f"{name} is not a YAML text file.") from None
    if len(roots) > 1:
        raise ConfigError(
            f"{name}, line {roots[1].start_mark.line + 1}: a second document. Remove the `---`."
        )
    return _Tree(name, folder).entry(roots[0], roots[0], 0) if roots else Entry(None, name)


def _is_null(node: yaml.Node) -> bool:
    return bool(node.tag == "tag:yaml.org,2002:null")


class _Tree:
    def __init__(self, name: str, folder: Path) -> None:
        self._name = name
        self._folder = folder
        self._nodes = 0

    def entry(self, node: yaml.Node, key: yaml.Node, depth: int) -> Entry:
        origin = self._origin(key)
        self._nodes += 1
        if depth > _DEEPEST or self._nodes > _MOST_NODES:
            raise ConfigError(f"{origin}: nested too deeply, or an alias repeats without end.")
        if isinstance(node, yaml.MappingNode):
            return Entry(self._mapping(node, depth), origin, self._folder)
        if isinstance(node, yaml.SequenceNode):
            return Entry([self.entry(item, item, depth + 1) for item in node.value], origin, self._folder)
        return Entry(None if _is_null(node) else node.value, origin, self._folder)

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Entry]:
        merged: dict[str, Entry] = {}
        own: dict[str, Entry] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise ConfigError(f"{self._origin(key)}: a key must be a plain name.")
            entry = self.entry(value, key, depth + 1)
            if key.tag == "tag:yaml.org,2002:merge":
                for part in entry.value if isinstance(entry.value, list) else [entry]:
                    if not isinstance(part.value, dict):
                        raise ConfigError(f"{entry.origin}: `<<` takes an alias of a section.")
                    merged = part.value | merged
            elif key.value in own:
                raise ConfigError(f"{entry.origin}: {key.value!r} is already set at {own[key.value].origin}.")
            else:
                own[key.value] = entry
        return merged | own

    def _origin(self, node: yaml.Node) -> str:
        return f"{self._name}, line {node.start_mark.line + 1}"
