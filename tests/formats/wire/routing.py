"""Routes messages, and turns the chunks back into something a test can read."""

import json
import math
import tempfile
from pathlib import Path

import numpy as np

from driftwire import log
from driftwire.config.load import load_config
from driftwire.formats.messages import Slice
from driftwire.formats.router import Router

EXAMPLES = Path(__file__).parents[3] / "examples" / "configs"
KAFKA_TIME = 1_767_607_200_000


def config_of(text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "driftwire.yaml")
        path.write_text(text)
        return load_config(path)


def router_of(text="", partitions=1):
    return Router(config_of(text), partitions)


def route(router, topic, values, keys=None, headers=None, first=0):
    encoded = [v if v is None or isinstance(v, bytes) else json.dumps(v).encode() for v in values]
    count = len(encoded)
    messages = Slice(
        log.Source(topic, 0),
        range(first, first + count),
        [KAFKA_TIME] * count,
        encoded,
        keys or [None] * count,
        headers or [[]] * count,
    )
    return router.route(messages, wall=KAFKA_TIME * 1000)


def example(name, **overrides):
    return Router(load_config(EXAMPLES / f"{name}.yaml", overrides), 2)


def send(router, sent):
    return route(router, sent.topic, [sent.value], [sent.key], [sent.headers])


def read(router, *messages):
    """The rows of messages of which none may be refused."""
    routed = [send(router, sent) for sent in messages]
    assert [letter.reason for one in routed for letter in one.dead_letters] == []
    return [row for one in routed for row in rows_of(one)]


def refusal(router, sent):
    (letter,) = send(router, sent).dead_letters
    return letter.reason


def rows_of(routed):
    """One dictionary a row, in order, as it comes back from the log. Missing values are None."""
    rows = [row for _, chunk in routed.chunks for row in _rows(log.decode(log.encode(chunk)).rows)]
    return sorted(rows, key=lambda row: row["position"])


def column(routed, name):
    return [row[name] for row in rows_of(routed) if not row["refused"]]


def _rows(rows):
    def plain(code):
        return None if math.isnan(code) else rows.texts[code] if code > 1e300 else float(code)

    assert (np.diff(rows.position) > 0).all()
    assert rows.widths().sum() == len(rows.values)
    values = iter(rows.values)
    for n in range(len(rows)):
        names = rows.layouts[rows.layout[n]] if rows.layout[n] != log.NO_LAYOUT else None
        yield {
            "position": divmod(int(rows.position[n]), 1 << log.ROW_BITS),
            "model": rows.models[rows.model[n]],
            "refused": bool(rows.flags[n] & log.REFUSED),
            "blank": int(rows.flags[n] & (log.BLANK_PREDICTION | log.BLANK_LABEL)),
            "id": int(rows.id[n]),
            "alias": int(rows.alias[n]),
            "time": int(rows.time[n]) if rows.flags[n] & log.OWN_TIME else None,
            "arrival": int(rows.arrival[n]),
            "prediction": plain(rows.prediction[n]),
            "score": plain(rows.score[n]),
            "label": plain(rows.label[n]),
            "segments": {
                key: plain(code) for key, code in enumerate(rows.segments[n]) if not math.isnan(code)
            },
            "features": names and {name: plain(next(values)) for name in names},
        }
