"""The `sweep` step: measure a plan of codes into a cube, or resume it."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictInt, model_validator

from labctl.bench.bench import Bench
from labctl.errors import InputError, counted, warn
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.axes import Values, columns_of, described, soaking
from labctl.experiment.steps.base import CUBE, Forecast, Step
from labctl.io.calibration_file import load_calibration
from labctl.io.cube import sweep_log
from labctl.io.cube.axes import TERMINATION, TERMINATIONS, Column
from labctl.io.cube.layout import cube_bytes
from labctl.io.cube.reader import Cube, open_cube
from labctl.procedures.points import Points, Subject
from labctl.procedures.sweep import sweep_into
from labctl.rf.arrays import Integers
from labctl.rf.paths import TUNER
from labctl.schema import one_or_many
from labctl.tuner import plans
from labctl.tuner.description import Tuner
from labctl.tuner.models.kinds import KINDS, VERIFICATION_CODES, model_kind
from labctl.tuner.plans import MAX_ROWS
from labctl_drivers.interfaces import Vna
from labctl_drivers.registry import load_driver

_KEYS_OF_PLANS = {
    "minimal": {"model", "verification", "seed"},
    "all": set(),
    "random": {"count", "seed"},
    "list": {"codes"},
}


def _differences(before: Any, now: Any, key: str) -> list[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        # Keys that only one side has come from another release, and are no change by the user.
        return [
            text for name in before if name in now for text in _differences(before[name], now[name], f"{key}.{name}")
        ]
    if isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        return [
            text for i, pair in enumerate(zip(before, now, strict=True)) for text in _differences(*pair, f"{key}.{i}")
        ]
    if before == now:
        return []
    is_short = len(f"{before}{now}") < 60
    return [f"{key[1:]} was {before} and is now {now}" if is_short else f"{key[1:]} has changed"]


def frequencies_in(setup: Setup) -> str:
    return counted(setup.sweep.points, "frequency", "frequencies")


def _summary(figures: Mapping[str, Any], noun: str) -> str:
    lines = [
        f"Swept {counted(figures['measured'], noun)}; {figures['cube']} has all its {counted(figures['rows'], 'row')}."
    ]
    if faults := figures["faults"]:
        lines.append(
            f"It recovered from {counted(faults, 'failed try', 'failed tries')}, which {figures['events']} lists."
        )
    if figures["drift"] is not None:
        lines.append(f"The reference code drifted by at most {figures['drift']:.4f} (rms of S).")
    if stored := figures["stored"]:
        lines.append(stored["note"] + " To measure again, add --again." * (not stored["measured"]))
    return "\n".join(lines)


def _warn_of_other_calibration(cube: Cube, calibration: Path) -> None:
    if not calibration.exists():
        return
    then = cube.metadata.get("calibration")
    created = then.get("created") if isinstance(then, dict) else None
    if cube.error_terms() is None:
        problem = "without the calibration"
    elif created != load_calibration(calibration).conditions.created:
        problem = f"with a different calibration from {calibration}"
    else:
        return
    warn(f"{cube.path} was measured {problem}; add --again to repeat the measurement")


class SweepStep(Step):
    plan: Literal["minimal", "all", "random", "list"] = "minimal"
    model: Literal[*KINDS] = Field("cascade", description="that the minimal plan is for")  # type: ignore[valid-type]
    verification: StrictInt = Field(VERIFICATION_CODES, ge=0, le=10_000, description="codes to check it on")
    count: StrictInt | None = Field(None, ge=1, description="of a random plan")
    seed: StrictInt = Field(0, ge=0)
    codes: tuple[StrictInt, ...] = Field((), description="of a list plan, in order; a code may repeat")
    path: str = Field(TUNER, description="the RF path to measure on")
    ports: Literal[1, 2] = 2
    terminations: tuple[Literal["load", "short", "open"], ...] = Field(
        (), description="on the antenna side in turn, for a circuit model from S11 alone"
    )
    over: dict[str, Values] = Field({}, description="values of parameters to step, the first outermost")
    log: Annotated[tuple[str, ...], BeforeValidator(one_or_many)] = Field((), description="parameters to read")
    repeat: StrictInt = Field(1, ge=1, le=MAX_ROWS, description="cycles of the plan at each point")
    cube: Path = CUBE

    @property
    def uses(self) -> tuple[str, ...]:
        """Without a tuner, it measures a fixed device at each point of its axes."""
        is_fixed = self.plan == "minimal" and (self.over or self.log or self.repeat > 1)
        return ("bench", "sweep") if is_fixed else ("tuner", "bench", "sweep")

    @model_validator(mode="before")
    @classmethod
    def _terminations_imply_a_circuit(cls, keys: Any) -> Any:
        if not (isinstance(keys, dict) and keys.get("terminations")):
            return keys
        return {"ports": 1} | ({"model": "circuit"} if keys.get("plan", "minimal") == "minimal" else {}) | keys

    @model_validator(mode="after")
    def _keys_suit_the_plan(self) -> Self:
        for plan, keys in _KEYS_OF_PLANS.items():
            for key in sorted(keys - _KEYS_OF_PLANS[self.plan]):
                if getattr(self, key) != SweepStep.model_fields[key].default:
                    raise ValueError(
                        f"`{key}` has no meaning for the plan {self.plan}; remove it, or write `plan: {plan}`"
                    )
        if self.terminations:
            if len(set(self.terminations)) != len(self.terminations) or len(self.terminations) < 2:
                raise ValueError("give two or three different `terminations`, such as [load, short]")
            if self.ports != 1 or self.path != TUNER:
                raise ValueError("`terminations` are for S11 alone on the path tuner; write `ports: 1`")
        if self.plan == "random" and self.count is None:
            raise ValueError("a random plan needs `count`, the number of codes")
        if self.plan == "list" and not self.codes:
            raise ValueError("a list plan needs `codes`")
        return self

    @classmethod
    def listing(cls, codes: Sequence[int], cube: Path, like: Mapping[str, Any]) -> Self:
        """A sweep of these codes, otherwise like the one whose keys a cube has recorded."""
        shared = cls.model_fields.keys() - set().union(*_KEYS_OF_PLANS.values())
        keys = {key: value for key, value in like.items() if key in shared}
        return cls.model_validate(keys | {"plan": "list", "codes": tuple(codes), "cube": cube})

    def planned_codes(self, tuner: Tuner) -> Integers:
        if not tuner.banks:
            return np.zeros(1, dtype=np.int64)
        if self.plan == "minimal":
            verification = self.verification if "verification" in self.model_fields_set else None
            return plans.plan(tuner, self.model, verification=verification, seed=self.seed)
        if self.plan == "all":
            return plans.every_code(tuner)
        if self.plan == "random":
            return plans.random_codes(tuner, self.count or 0, self.seed)
        for code in self.codes:
            tuner.check_code(code)
        return np.array(self.codes, dtype=np.int64)

    @property
    def _one_pass(self) -> bool:
        """Whether S11 and S21 are enough, so that the tuner need not be turned round."""
        return not model_kind(self.model).needs_whole_readings

    def _columns(self, setup: Setup) -> tuple[Column, ...]:
        ends = [Column(TERMINATION, "", tuple(TERMINATIONS[name] for name in self.terminations))]
        return (*ends * bool(self.terminations), *columns_of(setup.bench, self.over, self.log, self.repeat))

    def forecast(self, setup: Setup) -> Forecast:
        setup.check_path(self.path)
        columns = self._columns(setup)
        if self._one_pass and self.ports == 1 and not self.terminations:
            raise InputError("a circuit model from S11 alone needs two terminations; add `terminations: [load, short]`")
        codes, points = len(self.planned_codes(setup.tuner)), setup.sweep.points
        if (count := codes * math.prod(len(column.points) or 1 for column in columns)) > MAX_ROWS:
            raise InputError(f"the sweep has {count} rows, and the limit is {MAX_ROWS}; use fewer codes or values")
        driver = load_driver(setup.bench.vna.driver, Vna)
        if self.ports > setup.most_ports:
            fix = "`terminations: [load, short]`" if self.path == TUNER and setup.tuner.banks else "`ports: 1`"
            raise InputError(f"a {setup.bench.vna.driver} measures one port only; give the sweep {fix}")
        two_passes = self.ports == 2 and driver.forward_only and not self._one_pass
        if two_passes and self.path != TUNER:
            raise InputError(
                f"this VNA needs the tuner turned round for two ports; on the path {self.path}, write `ports: 1`"
            )
        is_for_a_model = self.plan == "minimal" and self.ports == 2 and setup.tuner.banks
        if is_for_a_model and (excess := model_kind(self.model).excess(setup.tuner, points)):
            warn(f"{self.cube} will be too large to fit: {excess}")
        passes = 2 if two_passes else 1
        return Forecast(
            (f"{self.plan} plan, {counted(codes, 'code')}" if setup.tuner.banks else "one reading")
            + f" at {frequencies_in(setup)}{described(columns)}, into {self.cube}"
            + ", in two passes" * two_passes,
            codes=count,
            seconds=passes
            * (count * setup.seconds_per_reading(points, self.ports // passes) + soaking(setup.bench, columns)),
            disk_bytes=cube_bytes(count, points, self.ports, two_passes) + 8 * count * len(columns),
            columns=columns,
            makes=(self.cube,),
            reads={self.path: self.ports},
        )

    def _conditions(self, setup: Setup) -> dict[str, Any]:
        """What must not change while a cube is being filled."""
        simulation, unused = setup.bench.simulate, [] if self.terminations else ["terminations"]
        return {
            "sweep": setup.sweep.model_dump(mode="json"),
            "plan": self.model_dump(mode="json", exclude={"cube", "over", "log", "repeat", *unused}),
            "bits": [bit.model_dump(mode="json") for bit in setup.bench.bits[: setup.tuner.bits]],
            "path_channels": ", ".join(sorted(setup.bench.paths.get(self.path, ()))) or "none",
            "simulated": simulation is not None,
            "simulate": simulation.model_dump(include={"seed", "noise", "tolerance", "error_boxes", "parasitics"})
            if simulation
            else {},
        }

    def check_folder(self, setup: Setup, out: Path) -> None:
        if not (path := out / self.cube).exists():
            return
        cube, conditions = open_cube(path), self._conditions(setup)
        if cube.done.all() or "path_channels" not in cube.metadata:
            del conditions["path_channels"]  # A finished cube stays good when routing relays are added to a bench.
        before = {key: cube.metadata.get(key) for key in conditions} | {"tuner": cube.tuner.model_dump(mode="json")}
        if isinstance(before["sweep"], dict):  # A cube that lacks these keys had their defaults.
            before["sweep"] = {"spacing": "linear", "segments": [], "averages": 1} | before["sweep"]
        now = setup.tuner.rated_as(cube.tuner).model_dump(mode="json")  # Ratings change no reading.
        changes = _differences(before, conditions | {"tuner": now}, "")
        if cube.columns != self._columns(setup):
            changes.append("`over`, `log` or `repeat` has changed")
        if changes:
            raise InputError(
                f"{path} was measured with other settings: {'; '.join(changes[:4])}. "
                "Restore them to resume it, or measure into another folder with --again or --out"
            )

    def run(self, session: Session) -> dict[str, Any]:
        return self.measure(session, {})

    def measure(
        self,
        session: Session,
        metadata: Mapping[str, Any],
        setup: Setup | None = None,
        subject: Callable[[Bench], Subject] = lambda bench: Subject(bench.tuner, bench.switch),
        noun: str = "code",
    ) -> dict[str, Any]:
        """`run`, with more keys for a new cube's metadata. The rest is for a network that is not the tuner."""
        setup, path = setup or session.setup, session.out / self.cube
        measured = 0
        cube = open_cube(path) if path.exists() else None
        if cube and cube.done.all() and not cube.turned:
            _warn_of_other_calibration(cube, setup.bench.calibration.file_for(session.out))
        else:
            columns = self._columns(setup)
            record = {"record": session.result.record} if session.result.record else {}
            measured = sweep_into(
                session.bench,
                path,
                setup.sweep.for_vna(self.ports),
                Points(subject(session.bench), self.planned_codes(setup.tuner), columns),
                self._conditions(setup) | {"given": dict(session.given), **record, **metadata},
                rf_path=self.path,
                one_pass=self._one_pass,
                progress=session.progress("Sweeping"),
                stop=session.stop,
            )
        session.result.files.append(path)
        figures = {"cube": path, "rows": len(open_cube(path).codes), "measured": measured}
        figures |= sweep_log.summary(path) | {"events": sweep_log.log_of(path), "stored": session.stored(path)}
        return figures | {"summary": _summary(figures, "point" if open_cube(path).columns else noun)}


STEPS = {"sweep": SweepStep}
