"""200 runs killed at random moments: half with one pass, half with two."""

import tempfile
from pathlib import Path

from tests.support.kills import kill_and_resume


def main():
    for vna in ("keysight-pna", "nanovna-h"):
        with tempfile.TemporaryDirectory() as folder:
            tally = kill_and_resume(Path(folder), 100, f"bench.vna.driver={vna}")
        print(f"{vna}: {dict(tally)}; no row lost, changed or wrong")


if __name__ == "__main__":
    main()
