"""Pairs of topics as teams write them. Each shape turns one scored case into a prediction and a label."""

import json
import uuid
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np

START = 1_767_225_600


def cases(count, collapse=None, seed=0):
    """From `collapse` on, the model's output has nothing to do with the truth."""
    rng = np.random.default_rng(seed)
    for n in range(count):
        p, value = round(float(rng.beta(0.4, 0.8)), 4), round(float(rng.normal(300, 60)), 2)
        broken = collapse is not None and n >= collapse
        kind = ("cat", "dog", "fox")[rng.integers(3)]
        yield SimpleNamespace(
            n=n,
            id=str(uuid.UUID(bytes=rng.bytes(16))),
            second=START + n,
            iso=datetime.fromtimestamp(START + n, UTC).isoformat(),
            later=datetime.fromtimestamp(START + n + 60, UTC).isoformat(),
            p=p,
            yes=p >= 0.5,
            truth=bool(rng.random() < (0.3 if broken else p)),
            value=value,
            actual=round(value + float(rng.normal(0, 80 if broken else 10)), 2),
            kind=kind,
            true_kind=kind
            if rng.random() < (0.2 if broken else 0.85)
            else ("cat", "dog", "fox")[rng.integers(3)],
            amount=round(float(rng.lognormal(3, 1)), 2),
            country=("NO", "SE", "DK")[rng.integers(3)],
            user=int(rng.integers(100_000, 103_000)),
            ms=round(float(rng.gamma(3, 4)), 1),
        )


def request_and_response(c):
    return {
        "request_id": c.id,
        "model_name": "fraud",
        "ts": c.iso,
        "request": {"amount": c.amount, "country": c.country},
        "response": {"probability": c.p, "decision": "decline" if c.yes else "approve"},
    }, {"request_id": c.id, "is_fraud": c.truth}


def three_bands(c):
    band = "block" if c.p >= 0.6 else "review" if c.p >= 0.3 else "allow"
    return {
        "txnId": f"tx-{c.n}",
        "modelName": "risk",
        "input": {"amount": c.amount, "model": c.country},
        "output": {"riskScore": c.p, "action": band, "latencyMs": c.ms},
    }, {"txnId": f"tx-{c.n}", "chargeback": int(c.truth), "reportedAt": c.later, "amount": c.amount}


def flat_with_other_id_names(c):
    return {
        "uid": c.n + 5_000_000,
        "customer_id": c.user,
        "scored_on": c.iso,
        "tenure": c.amount,
        "plan": c.country,
        "churn_prob": c.p,
    }, {"prediction_ref": str(c.n + 5_000_000), "customer_id": c.user, "churned": "yes" if c.truth else "no"}


def label_and_confidence(c):
    return {"id": c.id, "label": c.kind, "score": 0.5 + c.p / 2}, {
        "id": c.id,
        "annotation": c.true_kind,
        "annotator": f"a{c.n % 4}",
    }


def class_with_a_name_of_its_own(c):
    ticket = {"id": c.n + 100_000, "language": c.country}
    return {"ticket": ticket, "category": c.kind, "confidence": 0.5 + c.p / 2}, {
        "ticket_id": ticket["id"],
        "final_category": c.true_kind,
        "agent": f"a{c.n % 7}",
    }


def regression(c):
    return {
        "trip_id": c.id,
        "model": {"name": "eta", "version": 3},
        "event_ts": c.second * 1000,
        "features": {"km": c.amount},
        "eta_seconds": c.value,
    }, {"trip_id": c.id, "completed_at": c.later, "took_seconds": c.actual}


def regression_with_distractions(c):
    return {
        "listing": c.id,
        "sqft": c.amount,
        "city": c.country,
        "estimated_price": c.value,
        "latency": c.ms,
    }, {
        "listing": c.id,
        "sale_price": c.actual,
        "days_on_market": c.user % 90,
        "cash": c.n % 3 == 0,
    }


def id_in_the_key(c):
    return (c.id, {"meta": {"model": "ctr", "host": "a"}, "p_click": c.p, "inputs": [c.amount, c.ms]}), (
        c.id,
        {"clicked": int(c.truth)},
    )


def probabilities_by_name(c):
    shares = {kind: 0.8 if kind == c.kind else 0.1 for kind in ("cat", "dog", "fox")}
    return {"image": {"sha": c.id, "width": c.user}, "result": {"class_probabilities": shares}}, {
        "sha": c.id,
        "species": c.true_kind,
    }


def opposite_meanings(c):
    return {"application_id": c.n, "approved": not c.yes, "income": c.amount, "decided_at": c.iso}, {
        "application_id": c.n,
        "defaulted": c.truth,
    }


def two_models_one_label(c):
    return [
        {"event_id": c.id, "model_id": name, "prediction": int(c.yes), "proba": c.p, "x": {"a": c.amount}}
        for name in ("champion", "challenger")
    ], {"event_id": c.id, "feedback": {"value": int(c.truth), "source": "ops"}}


def cloud_events(c):
    envelope = {"specversion": "1.0", "source": "/spam", "time": c.iso}
    return envelope | {
        "id": f"a{c.n}",
        "type": "scored",
        "subject": c.id,
        "data": {"is_spam": c.yes, "p": c.p},
    }, (envelope | {"id": f"b{c.n}", "type": "reported", "subject": c.id, "data": {"reported_spam": c.truth}})


def database_changes(c):
    after = {"loan": c.n + 10**9, "status": "charged_off" if c.truth else "repaid", "balance": c.amount}
    return {"loan_id": c.n + 10**9, "pd": c.p, "features": {"dti": c.ms}}, {
        "op": "u",
        "before": None,
        "after": after,
        "source": {"table": "loans"},
    }


def scores_to_a_thousand(c):
    return {"CaseID": f"C{c.n:08}", "Timestamp": c.iso, "FraudScore": int(c.p * 999), "Channel": c.country}, {
        "CaseID": f"C{c.n:08}",
        "Disposition": "FRAUD" if c.truth else "LEGIT",
        "Notes": f"looked at case {c.n}",
    }


SHAPES = [
    *(request_and_response, three_bands, flat_with_other_id_names, label_and_confidence, regression),
    *(regression_with_distractions, id_in_the_key, probabilities_by_name, opposite_meanings),
    *(two_models_one_label, cloud_events, database_changes, scores_to_a_thousand),
    class_with_a_name_of_its_own,
]


def messages_of(shape, every):
    """By topic: each message's key, value and Kafka time in milliseconds."""
    topics = {"scoring": [], "outcomes": []}
    for case in every:
        for topic, given, delay in zip(topics, shape(case), (0, 60), strict=True):
            for one in given if isinstance(given, list) else [given]:
                key, value = one if isinstance(one, tuple) else (None, one)
                topics[topic].append(
                    (key and key.encode(), json.dumps(value).encode(), (case.second + delay) * 1000)
                )
    return topics
