"""Prints the CSV of the tutorial: a fraud model whose recall falls for good in the last quarter."""

import random
from datetime import UTC, datetime, timedelta

ROWS = 8000
FALL = 6000

chance = random.Random(0)
start = datetime.now(UTC) - timedelta(seconds=ROWS)
print("time,model,prediction,label,amount,country")
for row in range(ROWS):
    is_fraud = chance.random() < 0.2
    recall = 0.8 if row < FALL else 0.3
    is_flagged = chance.random() < (recall if is_fraud else 0.03)
    time = (start + timedelta(seconds=row)).isoformat(timespec="seconds")
    amount, country = chance.lognormvariate(3, 1), chance.choice(["NO", "SE", "DK"])
    print(f"{time},fraud,{is_flagged:d},{is_fraud:d},{amount:.2f},{country}")
