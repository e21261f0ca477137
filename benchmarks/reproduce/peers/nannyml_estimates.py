"""Prints NannyML's estimate and alert for each chunk, as JSON. It runs in an environment of its own.

usage: python nannyml_estimates.py FILE REFERENCE_ROWS CHUNK_ROWS
"""

import json
import os
import sys

# NannyML reports its use to its makers unless this is set.
os.environ["NML_DISABLE_USAGE_LOGGING"] = "1"

import nannyml
import pandas as pd

table, rows, chunk = pd.read_parquet(sys.argv[1]).drop(columns="time"), int(sys.argv[2]), int(sys.argv[3])
common = {"y_pred": "prediction", "y_true": "label", "chunk_size": chunk}
if "score" in table:
    metric = "accuracy"
    estimator = nannyml.CBPE([metric], y_pred_proba="score", problem_type="classification_binary", **common)
else:
    metric, features = "rmse", [name for name in table if name not in ("prediction", "label")]
    estimator = nannyml.DLE(features, metrics=[metric], hyperparameters={"n_jobs": 1}, **common)
result = estimator.fit(table[:rows]).estimate(table[rows:].drop(columns="label"))
chunks = result.filter(period="analysis").to_df()[metric]
print(json.dumps({"values": chunks["value"].tolist(), "alerts": chunks["alert"].tolist()}))
