"""Compiled loops over the bytes of many messages.

A tokenizer reads the pieces of `data` from `starts` to `ends`, each of which a zero byte follows. From the
index `token` on it writes `kinds`, `numbers` and two `places` a token, and it returns the next free index.
For each piece `found` gets its first token, its number of tokens, and a hash of its shape: all that it holds
but its single values. The number is -1 for a piece that is left to the general reader.
"""
