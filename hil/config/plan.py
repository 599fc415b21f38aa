"""A test plan: scenarios, and what must hold in each."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from hil.config import files
from hil.config.processing import Processing
from hil.config.scene import SHIPPED as SCENES
from hil.config.scene import (
    SURROUNDINGS,
    BurstSource,
    Clutter,
    Jammer,
    Level,
    OtherRadar,
    Scene,
    Target,
    Wiring,
    load_scene,
)
from hil.config.tracking import TrackRules
from hil.validation import Count, Model, Number, Positive

FORMAT = 3
_USUAL_PROFILE = "pluto-2r2t"
_OF_TARGETS = (
    "pd_at_least",
    "range_error_m_at_most",
    "angle_error_deg_at_most",
    "velocity_error_mps_at_most",
    "track_coverage_at_least",
)
_OF_A_SCENE = {*SURROUNDINGS, "repeat_s"}


class Expect(Model):
    pd_at_least: Number | None = Field(default=None, gt=0, lt=1)
    pfa_at_most: Number | None = Field(default=None, gt=0, lt=1)
    range_error_m_at_most: Positive | None = None  # each error is an RMS
    angle_error_deg_at_most: Positive | None = None
    velocity_error_mps_at_most: Positive | None = None  # since format 3
    track_coverage_at_least: Number | None = Field(default=None, gt=0, lt=1)
    false_tracks_at_most: Count | None = Field(default=None, ge=0)  # in the whole scenario
    no_overflow: bool = False
    no_clipping: bool = False
    no_gaps: bool = False
    no_phase_jumps: bool = False

    @property
    def tracks(self) -> bool:
        """Whether anything is expected of the tracks."""
        return (self.track_coverage_at_least, self.false_tracks_at_most) != (None, None)

    @property
    def of_targets(self) -> list[str]:
        """The keys that are given, and that are measured on targets."""
        return [key for key in _OF_TARGETS if getattr(self, key)]

    @model_validator(mode="after")
    def _expects_something(self) -> Self:
        if not (self.tracks or any(self.model_dump().values())):
            raise ValueError(f"nothing is expected; give any of {', '.join(Expect.model_fields)}")
        return self


class Scenario(Model):
    name: str = Field(min_length=1, max_length=200)
    cpis: Count = Field(default=100, ge=1, le=1_000_000)
    repeat_s: Positive | None = None
    targets: tuple[Target, ...] = Field(default=(), max_length=64)
    clutter: tuple[Clutter, ...] = Field(default=(), max_length=64)
    jammers: tuple[Jammer, ...] = Field(default=(), max_length=64)
    bursts: tuple[BurstSource, ...] = Field(default=(), max_length=64)  # since format 3
    radars: tuple[OtherRadar, ...] = Field(default=(), max_length=64)
    expect: Expect

    @model_validator(mode="after")
    def _has_what_it_measures(self) -> Self:
        if (keys := self.expect.of_targets) and not self.targets:
            raise ValueError(f"{keys[0]} needs a target")
        return self


class Bench(Model):
    wiring: Wiring = "pairs"
    loop_snr_db: Level | None = None  # of the profile's pulse through the cables, when all is well


class Plan(Model):
    format: Literal[1, 2, 3] = 3
    profile: str = _USUAL_PROFILE
    confidence: Number = Field(default=0.95, ge=0.5, lt=1)
    seed: Count = Field(default=0, ge=0)
    bench: Bench = Bench()
    processing: Processing = Processing()  # the keys that are given replace the profile's
    tracking: TrackRules = TrackRules()
    scenarios: tuple[Scenario, ...] = Field(min_length=1, max_length=256)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [scenario.name for scenario in self.scenarios]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two scenarios are named {twice[0]!r}")
        return self

    def scene(self, scenario: Scenario) -> Scene:
        """A scenario's scene, with its own seed. It has no leakage, since the bench has its own."""
        seed = self.seed * len(self.scenarios) + self.scenarios.index(scenario)
        table = scenario.model_dump(include=_OF_A_SCENE) | {"leakage": {"snr_db": -100}}
        return Scene.parse(table | {"seed": seed}, f"scenario {scenario.name!r}")


def _with_its_scene(scenario: Any, path: Path) -> Any:
    if not (isinstance(scenario, dict) and "scene" in scenario):
        return scenario
    scene = load_scene(files.near(path, "scene", scenario.pop("scene"), SCENES, "scene"))
    return scene.model_dump(include=_OF_A_SCENE) | scenario


def load_plan(name_or_file: str | Path) -> tuple[Plan, Path]:
    path = files.locate(name_or_file, files.SHIPPED / "plans", "plan")
    table = files.read_toml(path, FORMAT)
    profile = table.get("profile", _USUAL_PROFILE)
    table["profile"] = str(files.near(path, "profile", profile, files.SHIPPED, "profile"))
    if isinstance(scenarios := table.get("scenarios"), list) and len(scenarios) <= 256:
        table["scenarios"] = [_with_its_scene(each, path) for each in scenarios]
    return Plan.parse(table, str(path)), path
