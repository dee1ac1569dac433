"""10,000 tunes from 8 clients, with PTT toggled and connections dropped at random."""

import tempfile
import time
from pathlib import Path

from tests.support.live import NO_WAITS, served, soak


def main():
    with tempfile.TemporaryDirectory() as name, served(Path(name), *NO_WAITS) as live:
        start = time.perf_counter()
        found = soak(live, 10_000)
    counts = found.counts
    print(f"{counts[200]} tunes in {time.perf_counter() - start:.0f} s; no request took 30 s")
    print(f"  {counts['key-down']} key-downs and {counts['radio error']} spells of errors from the radio")
    print(f"  {sum(counts[role] for role in live.servers)} instrument links dropped, {counts['abandoned']} clients'")
    print(f"  refused: {counts[409]} for PTT, {counts[429]} for a full queue, {counts[503]} for a lost link")
    print(f"  {found.moves} relay movements, {found.hot_moves} of them without a PTT reading of 0 of their own")
    print(f"  {counts['swapped']} swapped replies")
    print(f"  blocks of memory held by Python after each fifth: {found.blocks}")
    if found.hot_moves or counts["swapped"] or counts[500] or found.blocks[-1] > 1.02 * found.blocks[0]:
        raise SystemExit("The service failed its soak.")


if __name__ == "__main__":
    main()
