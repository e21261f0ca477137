"""Apicurio Registry, in memory and on loopback: a real registry with Confluent's API and its own."""

import contextlib
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import requests

from driftwire.demo.processes import LOOPBACK, free_port, last_lines, spawn
from tests.support.waiting import wait_until

_VERSION = "2.3.1.Final"
_FOLDER = Path(__file__).resolve().parents[2] / ".cache" / f"apicurio-{_VERSION}"
_JVM = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")


def _jar():
    if not _FOLDER.exists():
        fresh = _FOLDER.with_name(f"{_FOLDER.name}.{os.getpid()}")
        fresh.mkdir(parents=True)
        artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{_VERSION}:tar.gz:all"
        subprocess.run(
            ["mvn", "-B", "-q", "dependency:copy", artifact, "-DoutputDirectory=."], cwd=fresh, check=True
        )
        (archive,) = fresh.glob("*.tar.gz")
        with tarfile.open(archive) as packed:
            packed.extractall(fresh, filter="data")
        archive.unlink()
        with contextlib.suppress(OSError):
            fresh.rename(_FOLDER)
        shutil.rmtree(fresh, ignore_errors=True)
    return next(_FOLDER.glob("*-runner.jar"))


class Apicurio:
    def __init__(self, folder):
        self._port, self._log = free_port(), Path(folder, "apicurio.log")
        self.url = f"http://{LOOPBACK}:{self._port}/apis/ccompat/v6"
        self._own_api = f"http://{LOOPBACK}:{self._port}/apis/registry/v2"

    def __enter__(self):
        # Without the host it listens on every address.
        address = (f"-Dquarkus.http.host={LOOPBACK}", f"-Dquarkus.http.port={self._port}")
        self._process = spawn(["java", *_JVM, *address, "-jar", str(_jar())], self._log)
        wait_until(self._answers, "Apicurio to start", 240, lambda: last_lines(self._log))
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    def _answers(self):
        with contextlib.suppress(requests.RequestException):
            return requests.get(f"{self.url}/subjects", timeout=60).ok

    def register(self, subject, text, kind="AVRO", references=None):
        """Returns the id in Confluent's API. `references` maps a name to a subject."""
        named = [{"name": name, "subject": own, "version": 1} for name, own in (references or {}).items()]
        body = {"schema": text, "schemaType": kind, "references": named}
        response = requests.post(f"{self.url}/subjects/{subject}/versions", json=body, timeout=60)
        response.raise_for_status()
        return response.json()["id"]

    def own_ids(self, subject):
        """The `globalId` and `contentId` that Apicurio's own serialisers write."""
        found = requests.get(f"{self._own_api}/groups/default/artifacts/{subject}/meta", timeout=60).json()
        return found["globalId"], found["contentId"]
