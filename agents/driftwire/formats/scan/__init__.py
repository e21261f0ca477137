"""The fast path for plain JSON.

A compiled scanner lists each message's single values and hashes its shape. The general reader is asked
once for each shape which value is which, and the columns are then gathered without a loop over messages.
Whatever is unusual or wrong is left to the general reader, so that only it refuses anything.
"""
