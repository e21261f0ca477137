"""Gathers columns from tokens, by the plan of each message's shape."""

import numpy as np

from driftwire.formats.columns import spans
from driftwire.formats.messages import Slice
from driftwire.formats.rules import Texts, ValueRules
from driftwire.formats.scan import plan as at
from driftwire.formats.scan.kernels import NO_TIME, NULL
from driftwire.formats.scan.plan import Plan
from driftwire.formats.scan.tokens import BAD_ID, NO_TOKEN, Tokens, id_of
from driftwire.formats.wire.keys import bare_key
from driftwire.log import BLANK_LABEL, BLANK_PREDICTION, NO_LAYOUT, OWN_TIME, Rows
from driftwire.values import NO_ID, Floats, Ints


class Batch:
    """One slice while it is scanned."""

    def __init__(self, messages: Slice, arrivals: Ints, tokens: Tokens) -> None:
        self.messages = messages
        self.tokens = tokens
        self.done = np.zeros(len(arrivals), np.bool_)
        self._arrivals = arrivals

    def token(self, message: Ints, number: Ints) -> Ints:
        return np.where(number == NO_TOKEN, NO_TOKEN, self.tokens.first[message] + number - 1)

    def gather(
        self, message: Ints, position: Ints, found: list[Plan | None], plan_of: Ints, rules: ValueRules
    ) -> Rows:
        """The rows without their models. Messages that turn out to need the general reader are not `done`."""
        tokens = self.tokens
        texts: Texts = {}
        empty = Plan(np.zeros(at.SEGMENTS + len(rules.segments), np.int64), [], np.zeros(0, np.int64))
        plans = [plan or empty for plan in found]
        table = np.array([plan.fields for plan in plans]).T

        def column(field: int) -> Ints:
            return self.token(message, table[field][plan_of])

        def codes(field: int) -> Floats:
            if not table[field].any():
                return np.full(len(message), np.nan)
            return rules.codes(tokens.codes(column(field), texts))

        ids = self._key_ids(message) if at.IN_KEY in table[at.ID] else tokens.ids(column(at.ID))
        time_tokens = column(at.TIME)
        times = tokens.times(time_tokens, rules.zone)
        own_time = times != NO_TIME
        unusual = np.array([plan is None for plan in found])[plan_of] | (ids == BAD_ID)
        lone_label = table[at.LONE_LABEL][plan_of] == 1
        unusual |= lone_label & (ids == NO_ID)
        unusual |= ~own_time & (tokens.kinds[time_tokens] != NULL)
        unusual |= tokens.kinds[column(at.MUST_BE_NULL)] != NULL
        self.done[message[unusual]] = False

        segments = np.empty((len(message), len(rules.segments)))
        for key in range(len(rules.segments)):
            segments[:, key] = codes(at.SEGMENTS + key)
        arrival = self._arrivals[message]
        widths = np.array([len(plan.names) for plan in plans], np.int64)
        given = codes(at.PREDICTION)
        prediction = rules.predictions(given, texts)
        beside = tokens.codes(column(at.SCORE), {}) if table[at.SCORE].any() else np.full(len(given), np.nan)
        label = rules.labels(codes(at.LABEL), texts)
        flags = own_time.astype(np.uint8) * np.uint8(OWN_TIME)
        flags[np.isnan(prediction) & (table[at.PREDICTION][plan_of] != NO_TOKEN)] |= BLANK_PREDICTION
        flags[np.isnan(label) & lone_label] |= BLANK_LABEL
        return Rows(
            models=[],
            model=np.zeros(0, np.int32),
            position=position,
            flags=flags,
            id=ids,
            time=np.where(own_time, times, arrival),
            arrival=arrival,
            prediction=prediction,
            label=label,
            segments=segments,
            layouts=[plan.names for plan in plans],
            layout=np.where(widths[plan_of] > 0, plan_of, NO_LAYOUT).astype(np.int32),
            values=self._features(message, plans, plan_of, widths, rules, texts)
            if widths.any()
            else np.zeros(0),
            texts=texts,
            score=rules.scores(given, beside, any(plan.names_score for plan in plans)),
        )

    def _key_ids(self, message: Ints) -> Ints:
        keys = map(self.messages.keys.__getitem__, message.tolist())
        return np.array(
            [BAD_ID if not key or key[:1] == b'"' else id_of(bare_key(key)) for key in keys], np.int64
        )

    def _features(
        self, message: Ints, plans: list[Plan], plan_of: Ints, widths: Ints, rules: ValueRules, texts: Texts
    ) -> Floats:
        if len(plans) == 1:
            numbers = np.tile(plans[0].features, len(message))
        else:
            every = np.concatenate([plan.features for plan in plans])
            numbers = every[spans((np.cumsum(widths) - widths)[plan_of], widths[plan_of])]
        tokens = np.repeat(self.tokens.first[message] - 1, widths[plan_of]) + np.abs(numbers)
        values = rules.codes(self.tokens.codes(tokens, texts))
        if rules.categorical:
            values[numbers < 0] = rules.categories(values[numbers < 0], texts)
        return values
