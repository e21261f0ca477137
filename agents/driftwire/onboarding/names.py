"""What people call each field, the likeliest name first."""

import re
from collections.abc import Iterable

_NAMES = {
    "model": "model modelname modelid",
    "id": "id requestid predictionid inferenceid transactionid correlationid eventid uuid",
    "time": "time timestamp eventtime ts predictedat scoredat createdat datetime date at",
    "prediction": "prediction predictions predicted predictedlabel predictedclass predictedvalue ypred pred "
    "yhat score scores probability proba probabilities probs output result verdict decision",
    "label": "label labels truelabel ytrue groundtruth target actual actuals truth outcome y class verdict",
    "features": "features inputs input instances attributes request x",
}


def likeliest(field: str, paths: Iterable[str]) -> str | None:
    """Of the paths whose last part is a name for this field, the best named and then the shortest."""
    names = _NAMES[field].split()
    last_parts = {path: re.sub(r"[^a-z]", "", path.rpartition(".")[2].lower()) for path in paths}
    ranked = [(names.index(name), len(path), path) for path, name in last_parts.items() if name in names]
    return min(ranked)[2] if ranked else None


def path_to(parent: str, name: str) -> str:
    if re.fullmatch(r"[^.\[\]$][^.\[\]]*", name):
        return f"{parent}.{name}" if parent else name
    return f"{parent}['{name}']" if '"' in name else f'{parent}["{name}"]'
