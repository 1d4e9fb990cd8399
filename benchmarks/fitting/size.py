"""A fit of 30 parameters to 100,000 observations, in a process of its own."""

import argparse
import os
import resource
import tempfile
import time

import numpy as np

import raypso
from raypso.arrays import Floats

_TIMES = np.linspace(0, 1, 100_000)
_CENTRES = np.linspace(0.05, 0.95, 10)


def _peaks(p: Floats, seconds: float) -> Floats:
    time.sleep(seconds)
    total = np.zeros(len(_TIMES))
    for height, centre, width in p.reshape(-1, 3):
        total += height / (1 + ((_TIMES - centre) / width) ** 2)
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=0.01, help="added to each evaluation")
    parser.add_argument("--asynchronous", action="store_true")
    options, random = parser.parse_args(), np.random.default_rng(1)
    truth = np.column_stack([random.uniform(1, 3, 10), _CENTRES, random.uniform(0.01, 0.03, 10)])
    observed = _peaks(truth, 0) + random.normal(0, 0.1, len(_TIMES))
    bounds = [pair for c in _CENTRES for pair in ((0, 5), (c - 0.04, c + 0.06), (0.002, 0.1))]
    with tempfile.TemporaryDirectory() as folder:
        db = os.path.join(folder, "fit.db")
        result = raypso.fit(
            _peaks, bounds, options.seconds, observed, max_evals=5000, seed=1, db=db,
            asynchronous=options.asynchronous,
        )  # fmt: skip
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(
            f"100,000 observations: {megabytes:.0f} MB of memory, a record of "
            f"{os.path.getsize(db) / 1e6:.0f} MB, {result.loop_seconds:.0f} s; the worst error is "
            f"{np.abs((result.x - truth.ravel()) / result.stderr).max():.1f} standard errors"
        )


if __name__ == "__main__":
    main()
