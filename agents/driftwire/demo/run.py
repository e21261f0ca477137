"""The demo from start to end. Each function returns whether every planted change was found."""

import contextlib
import time
from pathlib import Path

from driftwire.config.schema import Config
from driftwire.demo.narrator import Narrator
from driftwire.demo.show import Show
from driftwire.demo.stage import Listener, create_sources, latest_forecasts
from driftwire.demo.story import CHANGES, DAYS, ROWS, Story
from driftwire.demo.worker import local_worker
from driftwire.errors import DriftwireError
from driftwire.kafka.probe import probe
from driftwire.report import Recorder, write_report

_REPORT = Path("driftwire-demo.html")


def run_embedded(seconds: float, keep_running: bool) -> bool:
    story = Story()
    narrator = Narrator(story)
    with local_worker() as worker:
        config = worker.config
        with narrator.waiting(f"Started a broker at {config.kafka.brokers}. Waiting for the worker."):
            worker.wait_until_ready()
        with Listener(config, story) as listener:
            show = Show(config, story, listener, narrator, worker)
            _tell(show, narrator, story, seconds)
            _report(show.recorder, config, story, narrator)
            if keep_running:
                narrator.say("\nTraffic goes on until Ctrl-C. In another terminal, try:")
                narrator.say(f"  driftwire status {worker.address}")
                narrator.say(f"  driftwire tail --broker {config.kafka.brokers}")
                narrator.say(f"  curl http://{worker.address}/metrics")
                with contextlib.suppress(KeyboardInterrupt):
                    show.go_on()
    return narrator.found_all


def run_on_cluster(config: Config, seconds: float, keep_running: bool) -> bool:
    # New names keep the story apart from real models, and from its own earlier runs.
    story = Story(time.strftime("-demo-%m%d-%H%M%S", time.gmtime()))
    narrator = Narrator(story)
    probe(config.kafka)
    narrator.say(f"Using the workers of {config.kafka.brokers}.")
    with Listener(config, story) as listener:
        create_sources(config, partitions=3)
        show = Show(config, story, listener, narrator, None)
        _tell(show, narrator, story, seconds)
        if keep_running:
            narrator.say("Traffic goes on until Ctrl-C.")
            with contextlib.suppress(KeyboardInterrupt):
                show.go_on()
    return narrator.found_all


def _tell(show: Show, narrator: Narrator, story: Story, seconds: float) -> None:
    narrator.say(f"Playing {DAYS} days of {', '.join(story.names.values())}: {ROWS:,} predictions each.")
    narrator.say("Driftwire is not told what is planted. Its events are read back from Kafka; times are UTC.")
    show.play(seconds)
    narrator.verdict()


def _report(recorder: Recorder, config: Config, story: Story, narrator: Narrator) -> None:
    for forecast in latest_forecasts(config):
        recorder.add_forecast(forecast)
    try:
        write_report(
            recorder, _REPORT, "the demo's traffic", [f"Planted: {story.truth(c)}." for c in CHANGES]
        )
    except DriftwireError as error:
        narrator.say(f"No report was written. {error}")
    else:
        narrator.say(f"The report is {_REPORT.absolute()}")
