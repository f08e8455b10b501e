"""Results on records that others measured: python -m benchmarks.measured [TOPIC ...] [--reserved]

Each topic is a module of `measured_sets`, and prints its tables. `--reserved` runs the records
that were kept aside while the methods were developed, instead of the others.
"""

import argparse
import sys
import warnings
from importlib import import_module

import eigenwatch as ew
from benchmarks.measured_sets.records import AbsentError

TOPICS = ("modes", "opinions", "damage", "monitoring", "flutter", "tracking", "synthesis")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS))
    parser.add_argument("--reserved", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(TOPICS):
        parser.error(f"no topic {', '.join(unknown)}; choose from {', '.join(TOPICS)}")
    warnings.simplefilter("ignore", ew.EigenwatchWarning)
    absent = 0
    for topic in arguments.topics or TOPICS:
        try:
            import_module(f"benchmarks.measured_sets.{topic}").main(arguments.reserved)
        except AbsentError as error:
            print(f"{topic}: {error}", file=sys.stderr)
            absent += 1
    sys.exit(absent)


if __name__ == "__main__":
    main()
