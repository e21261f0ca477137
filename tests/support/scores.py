"""A classifier's history with one change, in the forms that the tests save it in."""

import json

import numpy as np

CHANGE = 4000


def scores():
    """Recall falls from 0.9 to 0.4 at `CHANGE`. Ten rows share each time."""
    random = np.random.default_rng(1)
    rows = []
    for n in range(6000):
        label = int(random.random() < 0.4)
        right = random.random() < (0.4 if label and n >= CHANGE else 0.9)
        rows.append(
            {
                "model": "fraud",
                "id": f"r{n}",
                "time": 1_767_225_600 + n // 10 * 10,
                "amount": round(random.normal(50, 10), 2),
                "city": ("Oslo", "Bodø", "Molde")[random.integers(3)],
                "prediction": label if right else 1 - label,
                "label": label,
            }
        )
    return rows


def as_csv(rows, *names):
    names = names or tuple(rows[0])
    return "".join(
        f"{','.join(map(str, cells))}\n" for cells in [names, *([r[n] for n in names] for r in rows)]
    )


def as_lines(rows, *names):
    return "".join(f"{json.dumps({name: row[name] for name in names})}\n" for row in rows)


def drifts(events):
    fields = ("detector", "subject", "index", "change_index", "before", "after")
    return [[event[field] for field in fields] for event in events if event["kind"] == "drift"]
