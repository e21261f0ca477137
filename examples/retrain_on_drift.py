"""Starts a retraining job once for each incident of harm, which is one that left a model degraded.

    python examples/retrain_on_drift.py --broker 127.0.0.1:9092 -- ./retrain.sh

The job gets three arguments: when the change began, when it was detected, and the model's name.
Records from the first of these on show the world as it is now.
"""

import argparse
import contextlib
import json
import sqlite3
import subprocess

from confluent_kafka import Consumer


def handle(event: dict, done: sqlite3.Connection, job: list[str]) -> None:
    # Input drift and improvements never have `degraded`. A partial recovery has it, but is not `worse`.
    if "degraded" not in event["details"] or not event["worse"]:
        return
    # An event may be repeated after a crash, and one harm may move several rates. All share `incident`.
    with done:
        if done.execute("INSERT OR IGNORE INTO incidents VALUES (?)", [event["incident"]]).rowcount:
            print(event["summary"], flush=True)
            # A failed job undoes the insert and leaves the offset, so the next start tries again.
            subprocess.run([*job, event["change_time"], event["time"], event["model"]], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--broker", default="127.0.0.1:9092")
    parser.add_argument("--topic", default="drift.events")
    parser.add_argument("--group", default="retrainer")
    parser.add_argument("--state", default="retrained.sqlite")
    parser.add_argument("job", nargs="+", help="should submit the work and return within minutes")
    options = parser.parse_args()

    done = sqlite3.connect(options.state)
    done.execute("CREATE TABLE IF NOT EXISTS incidents (id TEXT PRIMARY KEY)")
    settings = {"bootstrap.servers": options.broker, "group.id": options.group}
    consumer = Consumer(settings | {"auto.offset.reset": "earliest", "enable.auto.commit": False})
    consumer.subscribe([options.topic])
    with contextlib.closing(consumer), contextlib.suppress(KeyboardInterrupt):
        while True:
            if (message := consumer.poll(0.5)) is None:
                continue
            if message.error():
                print(message.error().str(), flush=True)
                continue
            handle(json.loads(message.value()), done, options.job)
            consumer.commit(message, asynchronous=False)


if __name__ == "__main__":
    main()
