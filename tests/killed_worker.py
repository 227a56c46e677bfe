"""Print the leave-one-out error from a cluster, one of whose workers dies during a given pass.

This is a program of its own, which the test stops: closing a cluster that has lost a worker can hang.
"""

import os
import sys
from pathlib import Path

import dask.dataframe as dd
from distributed import Client, LocalCluster

from frame_collinear import collin

from .data import correlated

CLUSTER = {
    "host": "127.0.0.1",
    "n_workers": 2,
    "threads_per_worker": 1,
    "processes": True,
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


def main(folder, fatal_read):
    frame = correlated(600, 4)

    def read(number):
        if number == 7:
            reads = len(os.listdir(folder)) + 1
            Path(folder, str(reads)).touch()
            if reads == fatal_read:
                os._exit(1)
        return frame.iloc[50 * number : 50 * number + 50]

    with Client(LocalCluster(**CLUSTER)):
        table = collin(dd.from_map(read, range(12), meta=frame.iloc[:0])).loocv("y", 1)
        print(table["mse"].item(), flush=True)
        sys.stdin.read()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
