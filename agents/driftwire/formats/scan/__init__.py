"""The fast path: a slice of messages is read a column at a time.

1. `sources` sorts values and keys by their schema, and a kernel for each encoding lists every message's
   single values as `tokens`, with a hash of its shape.
2. `templates` runs the format once for each shape, on a message that has slots in place of its values.
3. `plan` asks the general reader which slot is which field.
4. `gather` converts just those tokens, with no loop over messages. `scanner` drives it all.

Whatever is unusual or wrong is left to the general reader, so that only it refuses anything.
"""
