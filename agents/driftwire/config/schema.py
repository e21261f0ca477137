"""Every setting, with its default. Field names are the YAML keys."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Literal

RATES = ("tpr", "tnr", "ppv", "npv")

Task = Literal["classification", "regression"]
Outputs = Literal["probabilities", "values", "quantiles", "multi_label", "ranking"]
Scalar = str | int | float | bool
Format = Literal[
    "json", "avro", "protobuf", "json_schema", "cloudevents", "kserve", "seldon", "connect", "debezium"
]


@dataclass(frozen=True)
class SourceConfig:
    """Where one kind of record is read, and how."""

    topic: str | None = None
    """None stands for the topic of that kind under `topics`."""
    format: Format = "json"

    # Paths. None is where the format keeps that field, and an empty path is nowhere.
    model: str | None = None
    id: str | None = None
    row: str | None = None
    """For a record about one row of an earlier batch: the row's number."""
    time: str | None = None
    prediction: str | None = None
    label: str | None = None
    features: str | tuple[str, ...] | Mapping[str, str] | None = None
    """The path of an object or a list, the paths of single features, or those paths by feature name."""
    score: str | None = None
    """The score or the class probabilities beside a predicted class."""


@dataclass(frozen=True)
class LFRConfig:
    enabled: bool = True
    paper: bool = False
    decay: float | Mapping[str, float] = 0.9
    warn: float | Mapping[str, float] = 1e-2
    detect: float | Mapping[str, float] = 1e-5

    def by_rate(self, name: Literal["decay", "warn", "detect"]) -> dict[str, float]:
        """A rate that a mapping leaves out has the default."""
        value = getattr(self, name)
        if isinstance(value, Mapping):
            return {rate: value.get(rate, getattr(LFRConfig, name)) for rate in RATES}
        return dict.fromkeys(RATES, value)


@dataclass(frozen=True)
class SLWEConfig:
    enabled: bool = True
    paper: bool = False
    decay: float = 0.95
    threshold: float = 25.0
    bins: int = 10


@dataclass(frozen=True)
class DrifterConfig:
    enabled: bool = True
    k: int | None = None
    window: int | None = None
    c: float | None = None
    """Selects the paper's threshold: the mean indicator plus `c` standard deviations."""


@dataclass(frozen=True)
class Switch:
    enabled: bool = True


@dataclass(frozen=True)
class TDXConfig:
    enabled: bool = True
    every: timedelta = timedelta(seconds=30)
    window: timedelta | None = None
    """None follows the data."""
    horizons: tuple[timedelta, ...] = ()
    """Empty chooses them from the window."""
    season: timedelta = timedelta(days=1)
    """The longest ordinary cycle. No warning is given until a whole one has been seen."""
    max_distance: float = 0.3
    max_outside: float = 0.1
    bases: int | None = None
    bandwidth: float | None = None
    order: int | None = None
    penalty: float | None = None
    half_life: float | None = None


@dataclass(frozen=True)
class ModelConfig:
    task: Task | None = None
    predictions: SourceConfig = SourceConfig()
    labels: SourceConfig = SourceConfig()
    features: SourceConfig = SourceConfig()

    positive_class: Scalar | None = None
    threshold: float | None = None
    """Scores at or above it become the positive class."""
    classes: tuple[Scalar, ...] = ()
    """What the places in a list of probabilities stand for. Empty is 0, 1, 2 and so on."""
    outputs: Outputs | None = None
    """What a prediction that is a list or an object means. None tells it from the records."""
    output_names: tuple[str, ...] = ()
    """Names for the places in a list of outputs. Empty is `classes`, or else 0, 1, 2 and so on."""
    vectors: tuple[str, ...] = ()
    """Lists to watch as one vector however short, and patterns such as `emb_*` that gather features."""
    vector_length: int = 32
    """The length from which any list of numbers is a vector."""
    feature_names: tuple[str, ...] = ()
    """Names for features that come as a list. Empty is x0, x1, x2 and so on."""
    missing: tuple[Scalar, ...] = ()
    timezone: str = "UTC"
    joint: bool = True
    """Whether to watch how the features depend on each other."""
    calendar: bool = True
    """Compare the present with the same time of earlier days and weeks, in `timezone`."""
    categorical: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    segments: tuple[str, ...] = ()

    label_wait: timedelta = timedelta(days=30)
    label_map: Mapping[str, Scalar] = field(default_factory=dict)
    """The predicted class that each label stands for, where the two are spelt differently."""
    default_label: Scalar | None = None
    judge_order: Literal["label", "prediction"] | None = None
    """None is `prediction` with a `default_label`, and otherwise `label`."""

    false_alarm_every: int | timedelta | None = None
    """None is the stricter of 30 days and a million records."""
    reference: int | None = None
    """Records in the reference period. None leaves it to each detector."""
    reference_file: Path | None = None
    least_change: float | None = None
    objectives: Mapping[str, float] | None = None
    """Floors on a classifier's measures and ceilings on a regression's, by name."""
    silence: timedelta | None = None
    """How long without records is a fault. None learns it from the traffic."""

    lfr: LFRConfig = LFRConfig()
    slwe: SLWEConfig = SLWEConfig()
    drifter: DrifterConfig = DrifterConfig()
    tdx: TDXConfig = TDXConfig()
    estimate: Switch = Switch()
    calibration: Switch = Switch()
    bias: Switch = Switch()

    @property
    def least_share_change(self) -> float | None:
        """`least_change` for a rate or share. None can move by 1, so that much is meant for a regression."""
        return self.least_change if self.least_change is None or self.least_change < 1 else None


@dataclass(frozen=True)
class Limits:
    record_bytes: int = 1_048_576
    nesting: int = 32
    features: int = 500
    batch_rows: int = 10_000
    """Rows in one message."""
    categories: int = 50
    segments: int = 20
    """Values of each segment key that get detectors."""
    models: int = 2000
    """For each partition of the internal log."""
    held_predictions: int = 10_000_000
    """For each partition of the internal log too."""
    merge_rows: int = 1_000_000
    """Rows that one partition of the internal log holds back to put them in order."""


@dataclass(frozen=True)
class Topics:
    predictions: str = "predictions"
    labels: str = "labels"
    features: str = "features"
    events: str = "drift.events"
    forecasts: str = "drift.forecasts"
    dead_letters: str = "drift.dead-letters"
    partitions: int = 4
    """Of the internal log and its changelog."""
    replication: int | None = None
    """None is three, or every broker of a smaller cluster."""
    create: bool = True


@dataclass(frozen=True)
class KafkaConfig:
    brokers: str = "127.0.0.1:9092"
    session_timeout: timedelta = timedelta(seconds=20)
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    ca_file: Path | None = None
    certificate_file: Path | None = None
    key_file: Path | None = None
    key_password: str | None = field(default=None, repr=False)
    sasl_mechanism: (
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"] | None
    ) = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    oauth_token_url: str | None = None
    """With it, `username` and `password` are the OAuth client's id and secret."""
    oauth_scope: str | None = None
    oauth_token_file: Path | None = None
    oauth_extensions: Mapping[str, str] | None = None
    """SASL extensions that go with the token, such as Confluent Cloud's `logicalCluster`."""
    aws_region: str | None = None
    """None is the region in the brokers' host names, or else the environment's."""
    start: str = "earliest"
    """Where a new group begins: `earliest`, `latest`, a time, or a duration before its first start."""
    compression: Literal["zstd", "gzip", "lz4", "snappy", "none"] = "zstd"


@dataclass(frozen=True)
class RegistryConfig:
    url: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    certificate_file: Path | None = None
    key_file: Path | None = None


@dataclass(frozen=True)
class HttpConfig:
    host: str = "127.0.0.1"
    port: int = 9464
    feature_series: int = 20_000
    """The most series about single features that one worker exports."""


@dataclass(frozen=True)
class LogConfig:
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


@dataclass(frozen=True)
class Config:
    group: str = "driftwire"
    """The consumer group, and the prefix of the internal topics."""
    kafka: KafkaConfig = KafkaConfig()
    registry: RegistryConfig = RegistryConfig()
    topics: Topics = Topics()
    http: HttpConfig = HttpConfig()
    log: LogConfig = LogConfig()
    data_dir: Path = Path("driftwire-data")
    checkpoint_every: timedelta = timedelta(seconds=10)
    limits: Limits = Limits()
    defaults: ModelConfig = ModelConfig()
    models: Mapping[str, ModelConfig] = field(default_factory=dict)
    """Each already has `defaults` filled in."""

    def model(self, name: str) -> ModelConfig:
        return self.models.get(name, self.defaults)
