"""A long run of the random tester. It prints one small failing case of each kind, as a few lines to paste."""

import argparse
import multiprocessing
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "doubles"))  # cuDF and CuPy, without a GPU

from .cases import draw, shrink, verdict_of


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.random_cases", description=__doc__)
    parser.add_argument("count", type=int, help="the number of cases")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first case")
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    seeds, started = range(arguments.first, arguments.first + arguments.count), time.perf_counter()

    counts, by_kind = Counter(), defaultdict(list)
    context = multiprocessing.get_context("spawn")  # Polars' threads do not survive a fork
    with ProcessPoolExecutor(arguments.processes, context, threadpool_limits, (1,)) as pool:
        for seed, verdict in zip(seeds, pool.map(verdict_of, seeds, chunksize=10), strict=True):
            counts += verdict.counts
            counts["cases that failed"] += bool(verdict.faults)
            for fault in verdict.faults:
                by_kind[fault.kind].append((seed, fault))

    for kind, found in by_kind.items():
        case, fault = shrink(draw(found[0][0]), found[0][1])
        print(f"=== {kind}, at seeds {[seed for seed, _ in found[:10]]}\n{fault.text}\n{case.script()}\n")
    print(f"{len(seeds):,} cases from seed {arguments.first}, in {time.perf_counter() - started:.0f} s")
    for name, count in sorted(counts.items()):
        print(f"{count:>12,} {name}")
    return 1 if by_kind else 0


if __name__ == "__main__":
    sys.exit(main())
