"""An objective for the soak: most evaluations are quick, and a few slow enough for the journal."""

import time
import zlib

import numpy as np


def rastrigin(x):
    time.sleep(0.011 if zlib.crc32(x.tobytes()) % 40 == 0 else 0.0002)
    return float(np.sum(x * x + 10 - 10 * np.cos(2 * np.pi * x)))
