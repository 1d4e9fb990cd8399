"""The manual's model of an iteration on many workers: `python -m benchmarks.projection`."""

import math

_BANDWIDTH, _LATENCY = 1e6, 0.05  # in bytes a millisecond, and milliseconds


def milliseconds(workers: int, nearest: bool) -> float:
    divided, repeated, gathers = (38 - 16 / workers, 1.8, 3) if nearest else (1.3, 0.05, 1)
    received = (2.04e6 * nearest + 464 * workers) * (workers > 1)
    exchange = received / _BANDWIDTH + gathers * _LATENCY * math.log2(workers)
    return divided / workers + repeated + exchange


if __name__ == "__main__":
    print("| workers | k = 5 | speed-up | global | speed-up | global, 1 s per evaluation |")
    print("| --- " * 6 + "|")
    for workers in 1, 16, 96, 1000:
        times = [(milliseconds(workers, k), milliseconds(1, k)) for k in (True, False)]
        cells = " | ".join(f"{own:.3g} ms | {alone / own:.2g}" for own, alone in times)
        print(f"| {workers} | {cells} | {math.ceil(5000 / workers)} s |")
