"""Check thresholds for a low Pfa against brute force, on noise that they have never seen."""

import argparse
import time
from functools import partial

import numpy as np
from numpy.typing import NDArray

import hil
from hil.detectors import tails
from hil.detectors.migration.checks import validate
from hil.detectors.migration.detect import evaluate, in_threads
from hil.detectors.migration.thresholds import NullModel
from hil.studies.intervals import binomial_interval

BATCH = 2000


def count_crossings(model: NullModel, levels: dict[str, float], seed: int) -> NDArray[np.int64]:
    rng = np.random.default_rng([1, seed])
    z1, z2, training = (
        rng.standard_normal((BATCH, model.n_channels, 2 * width), np.float32).view(np.complex64)
        for width in (model.n_pulses, model.n_pulses, model.n_training)
    )
    problems = (validate(z1, z2, training, np.ones(model.n_channels), name) for name in levels)
    return np.array(
        [
            np.sum(evaluate(each, threaded=False)[0] > levels[str(each.detector)])
            for each in problems
        ]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pfa", type=float, default=1e-6)
    parser.add_argument("--trials", type=float, default=1e8)
    parser.add_argument(
        "--sizes", type=int, nargs=3, default=[8, 16, 12], metavar=("NA", "NP", "K")
    )
    parser.add_argument("--detectors", nargs="+", default=["m-tsa-1", "gamf", "path-sum"])
    arguments = parser.parse_args()
    model, pfa, levels = NullModel(*arguments.sizes), arguments.pfa, {}
    one = np.ones((1, 1), np.complex64)
    hil.detect(one, one, one, [1])  # so that compilation is not timed
    for name in arguments.detectors:
        start = time.perf_counter()
        levels[name], low, high = tails.quantile(model.simulate(name, pfa), pfa)
        seconds = time.perf_counter() - start
        print(
            f"{name}: {levels[name]:.4g} ({low:.4g} to {high:.4g}) in {seconds:.0f} s", flush=True
        )

    n_batches = round(arguments.trials / BATCH)
    counts = np.sum(in_threads(partial(count_crossings, model, levels), range(n_batches)), axis=0)
    expected = n_batches * BATCH * pfa
    for name, count in zip(levels, counts, strict=True):
        bounds = np.array(binomial_interval(count, n_batches * BATCH)) / pfa
        print(
            f"{name}: {count} crossings, {count / expected:.2f} "
            f"({bounds[0]:.2f} to {bounds[1]:.2f}) of design"
        )
    return int(any(not 1 / 1.5 <= count / expected <= 1.5 for count in counts))


if __name__ == "__main__":
    raise SystemExit(main())
