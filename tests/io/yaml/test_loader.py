from pathlib import Path
from typing import Literal

import pytest
from pydantic import Field, StrictInt, model_validator

from labctl.config.bench_file import BenchFile
from labctl.errors import InputError, LabctlWarning
from labctl.io.yaml.loader import load_config, load_config_with_sources
from labctl.io.yaml.paths import RelativePath
from labctl.rf.quantities import Frequency
from labctl.schema import Section
from labctl.tuner.description import Tuner


class Sample(Section):
    count: StrictInt = Field(gt=0)


class Sweep(Section):
    plan: Literal["all", "minimal"] | Sample | tuple[StrictInt, ...] = "minimal"


class Fit(Section):
    model: Literal["auto", "cascade"] = "auto"


class Step(Section):
    sweep: Sweep | None = None
    fit: Fit | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value):
        return {value: {}} if isinstance(value, str) else value


class Rig(Section):
    antenna: RelativePath | None = None
    noise: float = 0.001


class Experiment(Section):
    name: str = "x"
    points: StrictInt = 11
    spots: tuple[Frequency, ...] = ()
    out: RelativePath | None = Path("default")
    tuner: Tuner | None = None
    rig: Rig = Rig()
    spare: Rig = Rig()
    steps: tuple[Step, ...] = ()


TUNER = "name: t\nbanks:\n  - name: c\n    kind: shunt_c\n    values: [15pF, 30 pF]\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("parts").mkdir()

    def load(text, *overrides, **parts):
        Path("e.yaml").write_text(text, encoding="utf-8")
        for name, part in parts.items():
            Path(f"parts/{name}.yaml").write_text(part, encoding="utf-8")
        return load_config("e.yaml", Experiment, includes=("tuner", "rig"), overrides=overrides)

    return load


@pytest.fixture
def errors(load):
    def errors(*arguments, **parts):
        with pytest.raises(InputError) as caught:
            load(*arguments, **parts)
        return str(caught.value).splitlines()

    return errors


def test_paths_count_from_the_file_in_which_they_stand(load, tmp_path):
    config = load("out: a\\b\nrig: parts/rig.yaml\nspare: {antenna: ~/w.s1p}", rig="antenna: w.s1p")
    assert config.out == tmp_path / "a" / "b"
    assert config.rig.antenna == tmp_path / "parts" / "w.s1p"
    assert config.spare.antenna == Path.home() / "w.s1p"
    assert load("rig: parts/rig.yaml", "rig.antenna=v.s1p").rig.antenna == Path("v.s1p")
    assert Rig(antenna="v.s1p").antenna == Path("v.s1p")


def test_sources_are_the_files_as_given(load):
    load("tuner: parts/t.yaml  # shared\n", t=TUNER)
    config, sources = load_config_with_sources("e.yaml", Experiment, includes=["tuner"])
    assert sources == {"": "tuner: parts/t.yaml  # shared\n", "tuner": TUNER}
    assert config.tuner.banks[0].values == (15e-12, 30e-12)
    assert type(config.tuner.name) is str


def test_overrides(load):
    config = load(
        "tuner: gone.yaml\npoints: 5\nrig: &r {noise: 0.5}\nspare: *r\nsteps: [sweep, fit]",
        *("tuner=parts/t.yaml", "tuner.banks.0.values[1]=47pF", "steps.0.sweep.plan=all", "steps.1=null"),
        *("points=null", "out=null", "rig.noise=1e-2", "spots=[7.1MHz, 14 MHz]"),
        t=TUNER,
    )
    assert config.tuner.banks[0].values == (15e-12, 47e-12)
    assert config.steps == (Step(sweep=Sweep(plan="all")),)
    assert (config.points, config.out, config.spots) == (11, None, (7.1e6, 14e6))
    assert (config.rig.noise, config.spare.noise) == (0.01, 0.5)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("points", "expected key=value"),
        ("points=", "give a value"),
        ("rig.nosie=null", "rig.nosie: unknown key; did you mean `noise`?"),
        ("steps.3.fit.model=auto", "no item '3' in a list of 1"),
        ("steps.0.fit.model=auto", "cannot be set inside 'sweep' (e.yaml:1)"),
        ("rig.noise=0,01", "decimal point"),
        ("spots=[1", "closing bracket"),
        ("name=run #2", "quotes"),
    ],
)
def test_bad_overrides_are_named(errors, override, message):
    (line,) = errors("steps: [sweep]", override)
    assert line.startswith(f"--set {override}: ")
    assert message in line


def test_all_errors_come_together_each_at_its_own_line(errors):
    text = """\
tuner: parts/t.yaml
rig: parts/gone.yaml
points: 3
points: 4
noise: 0.1
steps:
  - swep
  - sweep:
      plan: al
  - sweep:
      plan:
        cuont: 3
  - sweep:
      plan:
        - 1
        - x
  - fit: {model: best}
"""
    assert errors(text, t=TUNER.replace("kind", "knid").replace("name: t", "name:")) == [
        f"e.yaml:2: rig: {Path('parts/gone.yaml').absolute()}: there is no such file",
        "e.yaml:4: points: this key is repeated (first on line 3); keep one",
        "e.yaml:5: noise: unknown key; it belongs under `rig` or under `spare`",
        "e.yaml:7: steps.0.swep: unknown key; did you mean `sweep`?",
        "e.yaml:9: steps.1.sweep.plan: expected 'all' or 'minimal' or a section of `key: value` lines or "
        "a list, such as [a, b], not 'al'; did you mean `all`?",
        "e.yaml:12: steps.2.sweep.plan.cuont: unknown key; did you mean `count`?",
        "e.yaml:16: steps.3.sweep.plan.1: expected a whole number, not 'x'",
        "e.yaml:17: steps.4.fit.model: expected 'auto' or 'cascade', not 'best'",
        f"{Path('parts/t.yaml').absolute()}:1: tuner.name: has no value; give text, or remove it",
        f"{Path('parts/t.yaml').absolute()}:4: tuner.banks.0.knid: unknown key; did you mean `kind`?",
    ]


def test_an_item_after_a_range_keeps_its_line(tmp_path):
    (path := tmp_path / "b.yaml").write_text(
        "vna: {driver: a}\nswitch: {driver: b}\nsimulate: {}\nbits:\n - 1001:1002\n - 10 03\n - 1004\n"
    )
    with pytest.raises(InputError, match=r"b.yaml:6: bits.1.channel: '10 03' is not allowed"):
        load_config(path, BenchFile)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "e.yaml: the file is empty"),
        ("- a\n", "e.yaml:1: expected `key: value`"),
        ("rig:\n\tnoise: 1\n", "e.yaml:2: this line has a tab"),
        ("rig:\n\u00a0\u00a0noise: 1\n", "e.yaml:2: this line has a non-breaking"),
        ("name: a\npoints:\u00a03\n", "e.yaml:2: this line has a non-breaking"),
        ("name: a\n---\nname: b\n", "e.yaml:2: a second document"),
        ("name: !!python/name:os.getcwd ''\n", "e.yaml:1: the tag"),
        ("name: \u201ca\u201d\n", "word processor"),
        ("name: 'a\npoints: 3\n", "e.yaml:1: the quote"),
        ("name: a\npoints:3\nout: b\n", "e.yaml:2: expected `key: value`, with a space"),
        ("rig: {noise:0.1}\n", "put a colon and a space"),
        ('out: "C:\\Users\\me"\n', "single quotes"),
        ('out: "C:\\temp"\n', "single quotes"),
        ("name: " + "[" * 5000, "nested deeper"),
        ("rig: &r {noise: *r}\n", "alias *r"),
        (BOMB, "limit of 200000 values"),
        ("points: 010\n", "leading zeros"),
        ("points: 1_000\n", "separators"),
        ("points: " + "9" * 5000, "points: expected a whole number"),
        ("rig: {noise: .nan}\n", "expected a number"),
        ("rig: {noise: true}\n", "rig.noise: expected a number, not true"),
        ("rig: {noise: 0,01}\n", "rig.noise: '0,01' has a comma"),
        ("spots: [7,1MHz, 14MHz]\n", "'7,1MHz' has a comma"),
        ("spots: [7,1 MHz]\n", "'7,1 MHz' has a comma"),
        ("spots: [7,1, 14,2]\n", "'7,1' has a comma"),
        ("spots: [7,100,000]\n", "has a comma"),
        ("spots:\n - 7,1MHz\n", "e.yaml:2: spots.0: '7,1MHz' has a comma"),
        ("%YAML 1.7\n---\nname: a\n", "not valid YAML"),
        ('name: "\\UFFFFFFFF"\n', "not valid YAML"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_refusals(errors, text, message):
    (line,) = errors(text)
    assert message in line


@pytest.mark.parametrize("name", ["1.10", "007", "1_000", "2024-01-02", "no", "12:30", "1e3", "0x10", "+5"])
def test_a_name_stays_as_it_was_typed(load, name):
    assert load(f"name: {name}").name == name


def test_ordinary_yaml(load):
    config = load(
        "---\npoints:\t0x10\t# hex\n\t\nrig: &r {noise: 1e-2, antenna: a}\nspare: {<<: *r, noise: 010}\n"
        "spots: [7\u00a0MHz,14MHz]\nsteps: [{sweep: {plan: [0,0b11,5]}}]\n---\n"
    )
    assert (config.points, config.spots, config.steps[0].sweep.plan) == (16, (7e6, 14e6), (0, 3, 5))
    assert config.spare == Rig(noise=10, antenna=config.rig.antenna)
    assert (type(config.points), type(config.rig.noise)) == (int, float)


def test_letters_from_a_guessed_code_page_are_flagged(tmp_path):
    (path := tmp_path / "e.yaml").write_bytes("# é\nname: café\n".encode("cp1252"))
    with pytest.warns(LabctlWarning, match="e.yaml:2: .*cp1252"):
        assert load_config(path, Experiment).name == "café"
