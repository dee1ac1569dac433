"""Every code of the ATU-100 swept and fitted, against a tenth of them. The simulator's share is included."""

import os
import subprocess
import sys
import tempfile

from tests.support.paths import CONFIGS


def cost_of(plan, folder):
    """Seconds of processor time, and the peak memory in MB, of sweeping this plan and fitting it."""
    arguments = ["run", CONFIGS / "sweep-all.yaml", "--out", folder, f"--set=steps=[sweep: {plan}, fit]"]
    with subprocess.Popen([sys.executable, "-m", "labctl", *arguments], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main():
    costs = {}
    for count, plan in ((3277, "{plan: random, count: 3277}"), (32768, "{plan: all}")):
        with tempfile.TemporaryDirectory() as folder:
            costs[count] = seconds, megabytes = cost_of(plan, folder)
        print(f"{count} codes: {seconds:.1f} s of processor time, peak memory {megabytes:.0f} MB")
    print(f"ten times the codes take {costs[32768][0] / costs[3277][0]:.1f} times as long")


if __name__ == "__main__":
    main()
