import math
import os
import signal
import time


def fitness(x):
    """Logs its point, and kills its process at call number $KILL_AT."""
    with open("calls", "a+") as calls:
        print(x.tolist(), file=calls, flush=True)
        calls.seek(0)
        if str(len(calls.readlines())) == os.environ.get("KILL_AT"):
            os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.012)
    return sum(c * c + 10 - 10 * math.cos(2 * math.pi * c) for c in x.tolist())
