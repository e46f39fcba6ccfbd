"""How a fit's time falls with threads, and with Dask worker processes on this machine.

python benchmarks/workers.py [--samples 1000] [--gamma 400] [--cores N]

The default survey is simulated, and has about 75,000 species. Each worker has one thread, and the process that
calls the fit has as many threads as there are workers. Times are on the clock, so run this on an idle machine.
"""

import argparse
import tempfile
from contextlib import contextmanager

from studies import print_machine, timed
from targets import simulate, size_of

import pytrace as pt
from pytrace.numerics.machine import processors


@contextmanager
def local_cluster(count):
    """A client of worker processes that listen to this machine alone."""
    from distributed import Client, LocalCluster

    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=count, threads_per_worker=1, local_directory=folder, **addresses) as cluster,
        Client(cluster) as client,
    ):
        client.run(warm_up)
        yield client


def warm_up():
    """Compiles or loads the kernels."""
    pt.fit(pt.datasets.demo(), "~ week", seed=1)


def counts_up_to(cores):
    """1, 2, 4, ..., and all."""
    return [2**k for k in range((cores - 1).bit_length())] + [cores]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--gamma", type=float, default=400, help="the richness of a sample")
    parser.add_argument("--cores", type=int, default=processors())
    options = parser.parse_args()
    print_machine()
    survey = simulate((options.samples, options.gamma))
    warm_up()

    def measure(threads, client=None):
        return timed(lambda: pt.fit(survey, "~ .", seed=1, threads=threads, client=client), 1)

    def print_row(team, fit, seconds):
        is_same = fit.coefficients.identical(alone.coefficients)
        print(
            f"| {team} | {seconds:.1f} | {seconds_alone / seconds:.2f} | {'yes' if is_same else 'NO'} |",
            flush=True,
        )

    print(f"A simulated survey of {size_of(survey)}.\n")
    print("| team | seconds | times as fast as one thread | identical coefficients |\n" + "|---" * 4 + "|")
    alone, seconds_alone = measure(1)
    print_row("threads: 1", alone, seconds_alone)
    for count in counts_up_to(options.cores)[1:]:
        print_row(f"threads: {count}", *measure(count))
    for count in counts_up_to(options.cores):
        with local_cluster(count) as client:
            print_row(f"Dask workers: {count}", *measure(count, client))
