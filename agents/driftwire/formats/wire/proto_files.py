"""From a registry's Protobuf schemas, compiled or as `.proto` text, to message types."""

import base64
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool
from google.protobuf.message import DecodeError

from driftwire.formats.messages import Refusal, RetryLater
from driftwire.formats.wire.protobuf import ProtobufSchema, message_indexes

_OWN_NAME = "driftwire-value.proto"
_IMPORT_OR_COMMENT = re.compile(
    r"""//[^\n]*|/\*.*?\*/|\bimport\s*(?:public|weak|option)?\s*["']([^"'\n]+)["']|"(?:\\.|[^"\\\n])*\"""",
    re.DOTALL,
)
_BUILT_IN = re.compile(r"(google/(protobuf|type|api|rpc)|confluent(/types?)?)/[a-z_]+\.proto")
"""Files that a schema may import without a reference."""
_COMPILE_SECONDS = 60


class ProtoFile:
    """One schema with its imports. Raises ValueError, TypeError or KeyError if it is not sound."""

    def __init__(self, text: str, references: Mapping[str, str]) -> None:
        """`references` has every file that it needs, by the name under which it is imported."""
        self._texts = {**references, _OWN_NAME: text}
        self._files: dict[str, Any] = {}
        self._pool = descriptor_pool.DescriptorPool()
        self._file = self._add(_OWN_NAME)
        self._types: dict[str, ProtobufSchema] = {}

    def find_type(self, data: bytes, at: int) -> tuple[ProtobufSchema, int]:
        """The type that a frame names at this place, and where the payload starts."""
        # Apicurio writes a length and a message whose first field is the type's name.
        size = data[at] if at < len(data) else 0
        if size > 2 and data[at + 1 : at + 3] == bytes([0x0A, size - 2]):
            with suppress(Refusal):
                return self.type_named(data[at + 3 : at + 1 + size]), at + 1 + size
        indexes, end = message_indexes(data, at)
        names, choices = [], self._file.message_type
        for index in indexes:
            if index >= len(choices):
                raise Refusal("decode", "The value's message index is not in its PROTOBUF schema.")
            names.append(choices[index].name)
            choices = choices[index].nested_type
        return self._type(".".join(names)), end

    def type_named(self, name: bytes | None) -> ProtobufSchema:
        """None stands for the file's first type."""
        for declared in self._file.message_type:
            if name in (None, declared.name.encode()):
                return self._type(declared.name)
        raise Refusal("decode", "The value's message type is not in its PROTOBUF schema.")

    def _type(self, name: str) -> ProtobufSchema:
        if name not in self._types:
            descriptor = self._pool.FindMessageTypeByName(f"{self._file.package}.{name}".lstrip("."))
            self._types[name] = ProtobufSchema(descriptor)
        return self._types[name]

    def _add(self, name: str) -> Any:
        """Adds a file after its imports."""
        if name not in self._files:
            text = self._texts.pop(name, None)
            file = _built_in(name) if text is None else compiled_form(text)
            imports = _IMPORT_OR_COMMENT.findall(text or "") if file is None else file.dependency
            for imported in filter(None, imports):
                self._add(imported)
            if file is None:
                file = _compile(text or "", list(self._files.values()))
            file.name = name
            self._pool.Add(file)
            self._files[name] = file
        return self._files[name]


def compiled_form(text: str) -> Any:
    """The descriptor, if the text is one in base64; else None."""
    try:
        return descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (ValueError, DecodeError):
        return None


def _built_in(name: str) -> Any:
    if _BUILT_IN.fullmatch(name):
        package = "confluent_kafka.schema_registry." if name.startswith("confluent") else ""
        with suppress(ImportError):
            module = import_module(package + name.removesuffix(".proto").replace("/", ".") + "_pb2")
            return descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    raise ValueError(f"it imports {name[:100]}, for which the registry has no reference")


def _compile(text: str, imports: Sequence[Any]) -> Any:
    """In a process of its own, since protoc prints its errors and may abort."""
    if not find_spec("grpc_tools"):
        raise RetryLater(
            "Schema Registry gives Protobuf schemas as .proto text, which needs grpcio-tools. "
            "Install Driftwire's extra, as in: pip install '.[registry]'"
        )
    command = [
        sys.executable,
        "-m",
        "grpc_tools.protoc",
        "-I.",
        "--descriptor_set_in=in",
        "-oout",
        "new.proto",
    ]
    try:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "new.proto").write_bytes(text.encode("utf-8", "replace"))
            Path(folder, "in").write_bytes(descriptor_pb2.FileDescriptorSet(file=imports).SerializeToString())
            done = subprocess.run(command, cwd=folder, capture_output=True, timeout=_COMPILE_SECONDS)
            if done.returncode:
                raise ValueError(done.stderr.decode("utf-8", "replace").strip()[:300])
            return descriptor_pb2.FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[0]
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RetryLater(f"A .proto schema cannot be compiled in the temporary folder: {error}.") from None
