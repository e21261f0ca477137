import time


def wait_until(condition, what, timeout=90.0, explain=str):
    """Returns the first true value of `condition()`. `explain()` is added to the failure's message."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}\n{explain()}")
        time.sleep(0.1)
    return value
