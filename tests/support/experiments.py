"""Small experiments on the simulated bench, and the command line as a user meets it."""

import json
import subprocess
import sys

from typer.testing import CliRunner

import labctl
from labctl.cli.main import app
from tests.support.paths import CONFIGS

# Cuts the example ATU-100 down to seven bits.
FEWER_RELAYS = ["tuner.banks.0.values=[47pF, 100pF, 220pF]", "tuner.banks.1.values=[0.22uH, 0.45uH, 1uH]"]

SMALL = f"""\
tuner:
  name: small
  banks:
    - {{name: c, kind: shunt_c, values: [25pF, 50pF, 100pF, 250pF, 700pF], q: 800}}
    - {{name: l, kind: series_l, values: [0.15uH, 0.3uH, 0.6uH, 1.2uH, 2.4uH], q: 120}}
  modes: [{{name: side, kind: side}}]
bench: {json.dumps(str(CONFIGS / "benches" / "simulated.yaml"))}
sweep: {{start: 5MHz, stop: 15MHz, points: 21}}
"""
# A T with a stray path across it, which no cascade describes.
BRIDGED = (
    SMALL.replace("series_l", "shunt_l")
    .replace("shunt_c", "series_c")
    .replace(
        "  modes: [{name: side, kind: side}]",
        "    - {name: out, kind: series_c, values: [50pF, 100pF]}\n  bridge: 30pF",
    )
    .replace("points: 21", "points: 5")
)


def write_experiment(folder, steps="[sweep, fit]", text=SMALL):
    path = folder / "small.yaml"
    path.write_text(f"{text}steps: {steps}\n")
    return path


def small_experiment(folder, steps="[sweep, fit]", *overrides):
    return labctl.load_experiment(write_experiment(folder, steps), overrides)


def cli(*arguments, status=0):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def cli_json(*arguments, status=0):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(cli(*arguments, "--json", status=status).stdout, parse_constant=refuse)


def start_cli(*arguments, **options):
    command = [sys.executable, "-m", "labctl", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def real_bench_overrides(resources):
    """Turns an experiment into one on a real bench, at these addresses."""
    return ["bench.simulate=null", *(f"bench.{role}.resource={name}" for role, name in resources.items())]
