"""Rerun the papers' cases, and print their figures beside ours."""

import argparse
import time
from importlib import import_module

PAPERS = ("aucejo", "ghibaudo", "nguyen", "liu", "niu")


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"any of {', '.join(PAPERS)}")
    parser.add_argument("--quick", action="store_true", help="shorter records and fewer seeds")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.papers if name not in PAPERS]:
        parser.error(f'There is no paper "{unknown[0]}". Choose from {", ".join(PAPERS)}.')
    for name in options.papers or PAPERS:
        paper, start = import_module(f"benchmarks.papers.{name}"), time.process_time()
        print(f"## {paper.__doc__.splitlines()[0]}\n")
        for table in paper.tables(options.quick):
            print(table, end="\n\n", flush=True)
        print(f"That took {time.process_time() - start:.0f} s of CPU.\n")


if __name__ == "__main__":
    main()
