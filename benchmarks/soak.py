"""A long storm in virtual time: `make soak`. Exits 1 on any offence."""

import argparse
import collections
import logging
import multiprocessing

import structlog

from tests.support.storm import Storm
from tests.support.virtual_time import run_virtual

OFFENCES = ("wrong value", "unasked write", "cycle violation", "false result", "unanswered command", "internal error")
TRANSACTIONS_PER_SEED = 25_000


def weather(seed):
    storm = Storm(seed, cycle_scope="device" if seed % 4 == 3 else "bus")

    def keep_exceptions(_, __, record):
        if record.get("exc_info"):
            storm.tally["internal error"] += 1
            storm.offences.append(structlog.processors.format_exc_info(None, "", record)["exception"])
        raise structlog.DropEvent

    structlog.configure([keep_exceptions], structlog.make_filtering_bound_logger(logging.ERROR))
    run_virtual(storm.rage(TRANSACTIONS_PER_SEED))
    return storm.tally, [f"seed {seed}, {offence}" for offence in storm.offences[:3]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--transactions", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    args = parser.parse_args()
    seeds = range(args.seed, args.seed - (-args.transactions // TRANSACTIONS_PER_SEED))
    total = collections.Counter(dict.fromkeys(OFFENCES, 0))
    with multiprocessing.Pool() as pool:
        for tally, offences in pool.imap(weather, seeds):
            total.update(tally)
            for offence in offences:
                print(offence, flush=True)
    for name, count in total.items():
        print(f"{count:>10,}  {name}")
    return int(any(total[name] for name in OFFENCES))


if __name__ == "__main__":
    raise SystemExit(main())
