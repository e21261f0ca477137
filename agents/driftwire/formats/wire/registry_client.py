"""Fetches schemas, and tells an outage of the registry from a fault of the message.

confluent-kafka's client is not used: it has no call for Apicurio's own ids, and it caches a schema under its
id whatever form was asked for.
"""

import json
import os
import re
import ssl
import time
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

import requests
from cachetools import LRUCache

from driftwire.config.schema import RegistryConfig
from driftwire.errors import ConfigError
from driftwire.formats.messages import Refusal, RetryLater
from driftwire.formats.wire.framing import SchemaName
from driftwire.formats.wire.proto_files import compiled_form

_TIMEOUT_SECONDS = 5
_PATIENCE_SECONDS = 300
"""How long a topic waits for one schema on which the registry fails while it answers other requests."""
_TRUST_PROBE_SECONDS = 1
"""The list of subjects may be long, and a run of bad messages would ask for it once each."""
_NOT_FOUND_CODES = range(40400, 40500)
_NO_SUCH_THING = (400, 404, 405, 410, 422, 501)
"""Also the answers to an id that is out of range, and to a route that this registry lacks."""
_OF_THE_SERVICE = (401, 429, 502, 503, 504)
_APICURIO_PATH = re.compile(r"/apis/ccompat/v\d+$")
_AVRO_TYPES = ("record", "enum", "fixed", "array", "map", "string", "bytes", "int", "long", "float", "double")
_MOST_REFERENCES = 500


class Stored(NamedTuple):
    kind: str
    text: str
    references: dict[str, str]
    """The text of every schema that it needs, by name, each after those that it needs in turn."""


class RegistryClient:
    def __init__(self, config: RegistryConfig) -> None:
        self._urls = [url.strip().rstrip("/") for url in (config.url or "").split(",")]
        self._name = re.sub(r"//[^/@]*@", "//", ",".join(self._urls))
        self._session = requests.Session()
        self._probed_at = -float("inf")
        self._failing_since: LRUCache[str, float] = LRUCache(4096)
        try:
            if any(urlsplit(url).scheme not in ("http", "https") for url in self._urls):
                raise ValueError("the URL must start with http:// or https://")
            # Loading the files here reports a wrong one at the start, and not as an outage.
            if config.ca_file:
                ssl.create_default_context(cafile=config.ca_file)
            if config.certificate_file or config.key_file:
                ssl.create_default_context().load_cert_chain(config.certificate_file or "", config.key_file)
        except (ValueError, OSError) as error:
            raise ConfigError(f"The `registry` settings cannot be used: {error}.") from None
        trusted = config.ca_file or os.environ.get("SSL_CERT_FILE")
        certificate = (str(config.certificate_file), config.key_file and str(config.key_file))
        self._options: dict[str, Any] = {
            "timeout": _TIMEOUT_SECONDS,
            "verify": str(trusted) if trusted else True,
            "cert": certificate if config.certificate_file else None,
            "auth": (config.username.encode(), (config.password or "").encode()) if config.username else None,
        }

    def probe(self) -> None:
        """Raises RetryLater if the registry does not answer."""
        response = self._get("subjects")
        if not response.ok or not isinstance(_json(response), list):
            raise self._outage(response)

    def schema(self, name: SchemaName) -> Stored:
        """Raises Refusal if the registry is well and has no such schema."""
        if name.kind in ("id", "guid"):
            kind, text, references = self._confluent(f"schemas/{name.kind}s/{name.value}", str(name.value))
            return Stored(kind, text, self._with_imports(references, {}, apicurio=False))
        if not all(map(_APICURIO_PATH.search, self._urls)):
            raise Refusal(
                "decode",
                "The message has Apicurio's own framing, so registry.url must be Apicurio's, "
                "as in http://host:8080/apis/ccompat/v7.",
            )
        text, references = self._apicurio(
            f"ids/{name.kind}s/{name.value}", f"with the {name.kind} {name.value}"
        )
        return Stored(_kind_of(text), text, self._with_imports(references, {}, apicurio=True))

    def subjects_of(self, schema_id: int | str) -> list[str]:
        """Empty if the registry does not say."""
        response = self._get(f"schemas/ids/{schema_id}/versions")
        if response.status_code in _OF_THE_SERVICE:
            raise self._outage(response)
        found = _json(response)
        return [str(version.get("subject")) for version in found] if isinstance(found, list) else []

    def _confluent(self, path: str, what: str, **query: Any) -> tuple[str, str, list[Any]]:
        response = self._find(path, what, **query)
        found = _json(response)
        if not isinstance(found, dict) or not isinstance(found.get("schema"), str):
            raise self._outage(response)
        kind, text = found.get("schemaType") or "AVRO", found["schema"]
        if kind == "PROTOBUF" and compiled_form(text) is None:
            # Many of Confluent's releases fail on this for other types, and some registries ignore it.
            compiled = _json(self._get(path, format="serialized", **query))
            if isinstance(compiled, dict) and compiled_form(str(compiled.get("schema", "?"))) is not None:
                text = compiled["schema"]
        return kind, text, found.get("references") or []

    def _apicurio(self, path: str, what: str) -> tuple[str, list[Any]]:
        text = self._find(path, f"{what} (Apicurio's framing)", apicurio=True).content.decode(
            "utf-8", "replace"
        )
        response = self._get(f"{path}/references", apicurio=True)
        if not response.ok and response.status_code not in _NO_SUCH_THING:
            raise self._outage(response)
        return text, _json(response) if response.ok else []

    def _with_imports(self, references: list[Any], texts: dict[str, str], apicurio: bool) -> dict[str, str]:
        for reference in references:
            name = reference["name"]
            if name in texts:
                continue
            if len(texts) >= _MOST_REFERENCES:
                raise ValueError(f"it has over {_MOST_REFERENCES} references")
            if apicurio:
                parts = (reference.get("groupId") or "default", reference["artifactId"], reference["version"])
                text, inner = self._apicurio(
                    "groups/{}/artifacts/{}/versions/{}".format(*_quoted(*parts)), name
                )
            else:
                path = "subjects/{}/versions/{}".format(*_quoted(reference["subject"], reference["version"]))
                _, text, inner = self._confluent(path, name, deleted="true")
            # Marked first, against a circle of references, and then moved behind its own references.
            texts[name] = text
            self._with_imports(inner, texts, apicurio)
            texts[name] = texts.pop(name)
        return texts

    def _find(self, path: str, what: str, apicurio: bool = False, **query: str) -> requests.Response:
        response = self._get(path, apicurio, **query)
        status, answer = response.status_code, _json(response)
        if response.ok:
            self._failing_since.pop(path, None)
            return response
        missing = Refusal("decode", f"Schema Registry has no schema {what}.")
        if isinstance(answer, dict) and answer.get("error_code") in _NOT_FOUND_CODES:
            raise missing
        since = self._failing_since.pop(path, time.monotonic())
        if status in _OF_THE_SERVICE:
            raise self._outage(response)
        # A wrong URL or a proxy gives a plain 404 too, but then for the probe as well.
        if status not in _NO_SUCH_THING or time.monotonic() - self._probed_at > _TRUST_PROBE_SECONDS:
            self.probe()
            self._probed_at = time.monotonic()
        if status in _NO_SUCH_THING:
            raise missing
        self._failing_since[path] = since
        if time.monotonic() - since < _PATIENCE_SECONDS:
            raise self._outage(response)
        raise Refusal("decode", f"Schema Registry keeps answering HTTP {status} for the schema {what} alone.")

    def _get(self, path: str, apicurio: bool = False, **query: str) -> requests.Response:
        """Tries each URL once. The worker retries, so that other topics flow meanwhile."""
        for url in self._urls:
            base = _APICURIO_PATH.sub("/apis/registry/v2", url) if apicurio else url
            try:
                response = self._session.get(f"{base}/{path}", params=query, **self._options)
            except (OSError, ValueError) as error:
                problem = f"cannot be reached ({type(error).__name__}: {error})"
                continue
            if response.status_code < 500 or url == self._urls[-1]:
                return response
        raise RetryLater(f"Schema Registry at {self._name} {problem}.")

    def _outage(self, response: requests.Response) -> RetryLater:
        refused = response.status_code in (401, 403)
        fix = "registry.username and registry.password" if refused else "registry.url"
        answer = "something other than its API" if response.ok else f"HTTP {response.status_code}"
        return RetryLater(f"Schema Registry at {self._name} answered with {answer}. Check {fix}.")


def _json(response: requests.Response) -> Any:
    try:
        return response.json()
    except ValueError:
        return None


def _quoted(*parts: object) -> Iterator[str]:
    return (quote(str(part), safe="") for part in parts)


def _kind_of(text: str) -> str:
    """Apicurio's own API gives a schema's text alone."""
    try:
        schema = json.loads(text)
    except ValueError:
        return "PROTOBUF"
    if not isinstance(schema, dict):
        return "AVRO"
    return "AVRO" if schema.get("type") in _AVRO_TYPES and "$schema" not in schema else "JSON"
