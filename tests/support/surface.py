"""The public surface as lines of text, so that a release's lines can be looked for in every later one.

`python -m tests.support.surface > tests/data/surface/NAME.txt` pins the checkout as a release.
"""

import inspect
import json
import re
import shlex
import tempfile
import threading
import warnings
from contextlib import chdir
from importlib import import_module
from pathlib import Path

import numpy as np
from typer.main import get_command
from typer.testing import CliRunner

import labctl
from labctl.cli.main import app
from labctl_drivers.registry import available_drivers

_DRIVER_MODULES = ("errors", "interfaces", "transport", "trace", "switch.group")
_EXPERIMENT = """\
tuner:
  name: small
  banks:
    - {name: c, kind: shunt_c, values: [47pF, 100pF, 220pF, 470pF], q: 800}
    - {name: l, kind: series_l, values: [0.22uH, 0.45uH, 1uH, 2.2uH], q: 120}
  modes: [{name: side, kind: side}]
bench: configs/benches/station.yaml
sweep: {start: 5MHz, stop: 15MHz, points: 21}
tuning: {power: 100W}
service: {follow: false, watch: 0, hold_off: 0}
steps: [{calibrate: {ports: 2}}, sweep, diagnose, fit, {tune: {frequencies: [7.1MHz]}}, coverage, export, report]
"""
_COMMANDS = """\
check small.yaml
run small.yaml --out run
tune small.yaml --out run --frequency 7.1MHz
calibrate small.yaml --out other --ports 1
probe small.yaml
drivers
plan --tuner configs/tuners/atu-100.yaml
fit run/cube.h5 -o model.h5
match model.h5 --frequency 7.1MHz --load 25-50j --runners-up 1
export run/cube.h5 -o states
import states --tuner tuner.yaml -o imported.h5
info run/cube.h5
info model.h5
info run/calibration.h5
report run -o report.html
diagnose run/cube.h5
compare run/cube.h5 imported.h5
coverage model.h5 --frequency 7.1MHz
table model.h5 --antenna dipole.s1p -o table.csv
design match --load 30-20j --band 7MHz:7.3MHz
design transformer --source 50 --load 100 --sections 2 --bandwidth 0.8
design divider --powers 1,1 --frequency 1GHz -o divider.s3p
design compare divider.yaml divider.s3p
antenna solve configs/antennas/yagi-20m.nec
antenna optimise configs/antennas/linked-dipole.yaml --band 40m
"""


def _parameters(owner, function):
    """A parameter that may be given by position is listed with that too."""
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name.startswith("_") or each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            continue
        yield f"python {owner}({each.name}=)"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"python {owner}({position}: {each.name})"
        if each.default is not each.empty:
            yield f"python {owner}({each.name} is optional)"


def _members(owner, thing):
    for name in {*dir(thing), *getattr(thing, "__dataclass_fields__", ()), *getattr(thing, "model_fields", ())}:
        member = inspect.getattr_static(thing, name, None)
        is_inherited = inspect.isfunction(member) and not member.__module__.startswith("labctl")
        if not (name.startswith(("_", "model_")) or is_inherited):
            yield f"member {owner}.{name}"
            if inspect.isfunction(member):
                yield from (line.replace("python", "member", 1) for line in _parameters(f"{owner}.{name}", member))


def _python():
    modules = [labctl, *(import_module(f"labctl_drivers.{name}") for name in _DRIVER_MODULES)]
    for module in modules:
        for name in module.__all__:
            thing, owner = getattr(module, name), f"{module.__name__}.{name}"
            yield f"python {owner}"
            if inspect.isclass(thing):
                yield from (f"python {owner} is a {base.__name__}" for base in thing.__mro__[1:] if "Error" in name)
                yield from _members(owner, thing)
            else:
                yield from _parameters(owner, thing)
    for name, driver in available_drivers().items():
        yield f"python driver {name} is {driver.__module__}.{driver.__name__}"
        yield from _parameters(f"driver {name}", driver)


def _commands(command, path="labctl"):
    yield f"command {path}"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"command {path} takes argument {number}" for number, _ in enumerate(arguments, start=1))
    for option in command.params:
        yield from (f"command {path} {flag}" for flag in (*option.opts, *option.secondary_opts) if flag[0] == "-")
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{path} {name}")


def _schema_keys(node, root, path, seen=()):
    if not isinstance(node, dict):
        return
    if (reference := node.get("$ref")) and reference not in seen:
        target = root
        for part in reference.split("/")[1:]:
            target = target[part]
        yield from _schema_keys(target, root, path, (*seen, reference))
    yield from (f"{path} = {choice}" for choice in (*node.get("enum", ()), *[node.get("const")] * ("const" in node)))
    for key, inner in node.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from _schema_keys(inner, root, f"{path}.{key}", seen)
    others = (*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ()))
    for inner in (*others, node.get("items"), node.get("additionalProperties")):
        yield from _schema_keys(inner, root, path, seen)


def _yaml():
    for kind in ("experiment", "tuner", "bench", "design", "antenna", "study"):
        schema = labctl.json_schema(kind)
        # An experiment's tuner, bench and designs are listed under their own kinds.
        lines = _schema_keys(schema, schema, f"yaml {kind}")
        yield from (
            line for line in lines if not re.match(r"yaml experiment\.(tuner|bench|steps\.design\.\w+)\.", line)
        )


def _keys(value, path):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            if key not in ("relay_operations", "settings", "values"):  # Their keys are the user's own names.
                yield from _keys(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(inner, path)


def _json():
    labctl.write_examples(".")
    Path("small.yaml").write_text(_EXPERIMENT)
    Path("tuner.yaml").write_text(inspect.cleandoc(_EXPERIMENT.partition("bench:")[0].removeprefix("tuner:")))
    Path("divider.yaml").write_text("divider: {powers: [1, 1], frequency: 1GHz}")
    Path("dipole.s1p").write_text(
        "# MHz Z RI R 1\n" + "".join(f"{f} 30 {50 * (f - 7)}\n" for f in np.linspace(6, 8, 9))
    )
    for line in _COMMANDS.splitlines():
        result = CliRunner().invoke(app, [*shlex.split(line), "--json"], catch_exceptions=False)
        assert result.exit_code in (0, 3), (line, result.output)
        name = re.match(r"(design|antenna) \w+|info \S+|\w+", line)[0]
        yield from _keys(json.loads(result.stdout), f"json {name}: ")


def _routes():
    import httpx

    stop, urls, is_announced = threading.Event(), [], threading.Event()
    options = {"port": 0, "stop": stop, "announce": lambda url: (urls.append(url), is_announced.set())}
    server = threading.Thread(target=labctl.serve, args=("small.yaml", "run"), kwargs=options)
    server.start()
    try:
        assert is_announced.wait(60)
        with httpx.Client(base_url=urls[0], trust_env=False, timeout=120) as client:
            client.post("/api/tune", json={"frequency": 7.1e6}).raise_for_status()
            for name in ("status", "history"):
                yield from _keys(client.get(f"/api/{name}").json(), f"json GET /api/{name}: ")
            described = client.get("/openapi.json").json()
    finally:
        stop.set()
        server.join()
    for route, methods in described["paths"].items():
        for method, operation in methods.items():
            yield (name := f"route {method.upper()} {route}")
            yield from (f"{name}?{each['name']}" for each in operation.get("parameters", ()))
            for role, body in (("request", operation.get("requestBody", {})), ("reply", operation["responses"]["200"])):
                schema = body.get("content", {}).get("application/json", {}).get("schema")
                yield from _schema_keys(schema, described, f"{name} {role}")


def _results():
    """What users are handed without naming its class."""
    antenna = labctl.read_antenna("configs/antennas/yagi-20m.nec")
    run = labctl.run_experiment("small.yaml", "run")
    found = {
        "experiment": labctl.load_experiment("small.yaml"),
        "run": run,
        "cube": labctl.open_cube("run/cube.h5"),
        "tune": run.tunes[0],
        "model": labctl.load_model("model.h5"),
        "calibration": labctl.load_calibration("run/calibration.h5"),
        "load": labctl.read_load("dipole.s1p"),
        "diagnosis": labctl.diagnose("run/cube.h5"),
        "comparison": labctl.compare_cubes("run/cube.h5", "imported.h5"),
        "coverage": labctl.coverage(labctl.load_model("model.h5"), 7.1e6),
        "match design": labctl.design_match("30-20j", "40m"),
        "transformer design": labctl.design_transformer(50, 100, sections=2, bandwidth=0.8),
        "divider design": labctl.load_design("divider.yaml"),
        "design comparison": labctl.compare_design("divider.yaml", "divider.s3p"),
        "antenna": antenna,
        "antenna solution": labctl.solve_antenna(antenna),
    }
    for name, thing in found.items():
        yield from _members(name, thing)
    with labctl.simulate("small.yaml") as bench:
        yield from _members("bench", bench)
        for part in ("vna", "switch", "world", "faults", "radio"):
            yield from _members(f"bench.{part}", getattr(bench, part))
    with labctl.simulator("small.yaml") as instruments:
        yield from _members("simulator", instruments)
    with labctl.open_service("small.yaml", "run") as service:
        yield from _members("service", service)


def surface(folder):
    with chdir(folder), warnings.catch_warnings(action="ignore"):
        return {*_python(), *_commands(get_command(app)), *_yaml(), *_json(), *_routes(), *_results()}


def _is_promised(line, manual):
    """Of an object's members, only those that the manual names are public."""
    member = re.match(r"member [^(]*\.(\w+)", line)
    return not member or re.search(rf"[.`]{member[1]}\b", manual)


if __name__ == "__main__":
    pages = Path(labctl.__file__).parent.parent.glob("docs/**/*.md")
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    with tempfile.TemporaryDirectory() as scratch:
        print(*sorted(line for line in surface(scratch) if _is_promised(line, text)), sep="\n")
