import time


def until(condition, most_s=60):
    end_s = time.monotonic() + most_s
    while not (value := condition()):
        assert time.monotonic() < end_s, "waited in vain"
        time.sleep(0.01)
    return value
