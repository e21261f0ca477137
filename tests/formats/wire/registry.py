"""The part of Schema Registry's REST interface that clients use, on loopback, with switches for faults.

It serves what the real registry of `tests/support/apicurio.py` cannot: outages, and the ways of Confluent's.
"""

import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


class LoopbackRegistry:
    def __init__(self):
        self.schemas = []
        self.failure = None
        """An HTTP status to answer everything with, or "hang up"."""
        self.failing_paths = {}
        """An HTTP status for each path that fails on its own."""
        self.requests = []
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _handler(self))
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def add(self, text, kind="AVRO", subject="any-value"):
        """Returns the frame that names the schema."""
        schema = {"schema": text if isinstance(text, str) else json.dumps(text), "schemaType": kind}
        return b"\0" + self.answer(f"/subjects/{subject}/versions", schema)[1]["id"].to_bytes(4)

    def answer(self, path, body):
        if status := self.failing_paths.get(urlsplit(path).path):
            return status, {"error_code": status, "message": "failed"}
        match [unquote(part) for part in urlsplit(path).path.strip("/").split("/")]:
            case ["subjects"]:
                return 200, sorted({schema["subject"] for schema in self.schemas})
            case ["subjects", subject, "versions"] if body:
                number = len(self.schemas) + 1
                self.schemas.append(
                    body | {"id": number, "guid": str(uuid.uuid4()), "subject": subject, "version": 1}
                )
                return 200, self.schemas[-1]
            case ["subjects", subject, *_]:
                key, wanted = "subject", subject
            case ["schemas", "ids", number]:
                key, wanted = "id", int(number)
            case ["schemas", "guids", guid]:
                key, wanted = "guid", guid
            case _:
                return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        found = [schema for schema in self.schemas if schema[key] == wanted]
        # As many releases of Confluent's registry do.
        if found and "format=" in path and found[-1].get("schemaType") != "PROTOBUF":
            return 500, {"error_code": 500, "message": "Internal Server Error"}
        return (200, found[-1]) if found else (404, {"error_code": 40403, "message": "Schema not found"})


def _handler(registry):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            registry.requests.append((self.path, self.headers.get("Authorization")))
            if registry.failure == "hang up":
                return
            status, answer = registry.failure, {"error_code": registry.failure, "message": "failed"}
            if not status:
                status, answer = registry.answer(self.path, body and json.loads(body))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    return Handler
