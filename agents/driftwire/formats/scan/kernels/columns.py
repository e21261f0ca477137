"""Copies, hashes and groups, for tokens of any encoding."""

import numpy as np

from driftwire.formats.scan.kernels.kinds import DIGITS, FLOAT, MIX, OPAQUE, Bytes
from driftwire.values import Ints
from driftwire_models.compiled import compiled_in_place


@compiled_in_place
def copy_pieces(data: Bytes, starts: Ints, widths: Ints, joined: Bytes) -> None:
    """Puts a zero byte after each piece."""
    at = 0
    for piece in range(len(starts)):
        # Unsigned indexes need no test for a negative one, so the loop is vectorised.
        source, target = np.uint64(starts[piece]), np.uint64(at)
        for step in range(np.uint64(widths[piece])):
            joined[target + step] = data[source + step]
        at += widths[piece] + 1
        joined[at - 1] = 0


@compiled_in_place
def hash_tokens(
    data: Bytes, kinds: Bytes, number_bits: Ints, places: Ints, tokens: Ints, hashes: Ints
) -> None:
    """Mixes each token's value into its hash."""
    for row in range(len(tokens)):
        token = tokens[row]
        kind = kinds[token]
        mixed = (hashes[row] + kind + 1) * MIX
        if kind > OPAQUE or kind == DIGITS:
            for at in range(places[2 * token], places[2 * token + 1]):
                mixed = (mixed ^ (mixed >> 32) ^ data[np.uint64(at)]) * MIX
        elif kind < OPAQUE:
            bits = number_bits[token] if kind <= FLOAT else places[2 * token]
            mixed = (mixed ^ (mixed >> 32) ^ bits) * MIX
            mixed = (mixed ^ (mixed >> 32)) * MIX
        hashes[row] = mixed ^ (mixed >> 32)


@compiled_in_place
def group(keys: Ints, table: Ints, groups: Ints, firsts: Ints) -> int:
    """Number the distinct keys. `table` is zeros, a power of two long and longer than `keys`."""
    count, mask = 0, len(table) - 1
    for row in range(len(keys)):
        slot = (keys[row] * MIX) >> 32 & mask
        while table[slot] and keys[firsts[table[slot] - 1]] != keys[row]:
            slot = (slot + 1) & mask
        if not table[slot]:
            firsts[count] = row
            count += 1
            table[slot] = count
        groups[row] = table[slot] - 1
    return count
