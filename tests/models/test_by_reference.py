from typing import NamedTuple

import numpy as np

from driftwire_models.by_reference import by_reference
from driftwire_models.compiled import compiled_in_place, compiled_step


class Fields(NamedTuple):
    step: int
    values: np.ndarray


@compiled_step
def add_step(fields):
    fields.values[0] += fields.step


@compiled_in_place
def write_both(given):
    fields = by_reference(given)
    fields.values[1] = 7
    add_step(fields)


def test_a_kernel_and_its_steps_write_through_the_reference():
    fields = Fields(3, np.ones(2))
    write_both(fields)
    assert fields.values.tolist() == [4, 7]
