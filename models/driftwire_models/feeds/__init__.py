"""Statistics of a feed's health: how many of its values are bad, how long it pauses, how many labels match.

Each keeps its state in one array, and takes a stream's records as flags, whose meaning the caller gives.
"""
