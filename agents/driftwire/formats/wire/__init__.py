"""The formats of Kafka messages.

A format is a module with two functions. `decode` turns a message's bytes into plain data, and `unpack`
finds the body that paths lead into. The scanner replaces `decode` and shares `unpack`: see `slots.py`.
"""
