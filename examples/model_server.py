"""A model server that publishes each prediction, and takes labels when they are known.

python examples/model_server.py --broker 127.0.0.1:9092
curl -d '{"amount": 950, "country": "NO"}' 127.0.0.1:8000/predict
curl -d '{"id": "THE ID FROM THE ANSWER", "label": 1}' 127.0.0.1:8000/label
"""

import argparse
import json
import logging
import uuid

from aiohttp import web
from confluent_kafka import Producer

MODEL = "fraud"


def predict(features: dict) -> int:
    return int(features["amount"] > 500)


def application(producer: Producer, predictions_topic: str, labels_topic: str) -> web.Application:
    def publish(topic: str, record: dict) -> None:
        # Monitoring must never slow or fail a request: this only queues, and drops when the queue is full.
        try:
            producer.produce(topic, json.dumps({"model": MODEL, **record}), record["id"])
        except BufferError:
            logging.warning("Kafka is behind; a record was not published")
        producer.poll(0)

    async def score(request: web.Request) -> web.Response:
        features = await request.json()
        answer = {"id": uuid.uuid4().hex, "prediction": predict(features)}
        publish(predictions_topic, answer | {"features": features})
        return web.json_response(answer)

    async def label(request: web.Request) -> web.Response:
        body = await request.json()
        publish(labels_topic, {"id": str(body["id"]), "label": body["label"]})
        return web.Response(status=202)

    app = web.Application()
    app.add_routes([web.post("/predict", score), web.post("/label", label)])
    return app


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--broker", default="127.0.0.1:9092")
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument("--predictions", default="predictions")
    parser.add_argument("--labels", default="labels")
    options = parser.parse_args()
    producer = Producer({"bootstrap.servers": options.broker})
    app = application(producer, options.predictions, options.labels)
    web.run_app(app, host="127.0.0.1", port=options.port)
    producer.flush(10)


if __name__ == "__main__":
    main()
