"""The keys of a task file. Cells are [x, y]: column, then row, from 0 at the top left."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from rcsd_envs.limits import MAX_DWELL

FORMAT_VERSION = 1

_ANY_CASE = BeforeValidator(lambda word: word.lower() if isinstance(word, str) else word)
Place = Annotated[list[int | float], Field(min_length=2, max_length=2)]  # a cell, or a point in metres
Steps = Annotated[int, Field(ge=0, le=10**6)]
Reward = Annotated[float, Field(ge=-1e100, le=1e100)]
Name = Annotated[str, Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class AgentSettings(Section):
    speed: Steps = Field(1, description="cells covered by one move")
    slip: float = Field(0, ge=0, le=1, description="chance that a move fails")
    move_cost: Reward = Field(0, description="paid for any action but stay")
    site_rewards: dict[str, Reward] = Field({}, description="earned in each step that begins on the named site")
    errands: list[str] = Field([], description="the sites or zones that the agent shuttles among")
    errand_reward: Reward = Field(1, description="earned in a step that begins on the goal")
    errand_order: Annotated[Literal["cycle", "random"], _ANY_CASE] = Field(
        "cycle", description="the next stop in the list, or any other"
    )
    calls: list[str] = Field([], description="the sites at which the agent can be called")
    call_rate: float = Field(0.05, ge=0, le=1, description="chance per idle step that a call begins")
    call_end: float = Field(0.1, ge=0, le=1, description="chance per step that a call ends")


class AgentEntry(AgentSettings):
    name: Name
    start: Place


class FleetEntry(AgentSettings):
    count: int = Field(ge=1)
    name: Name = Field("robot", description="the robots are called name_0, name_1, ...")
    start: Name | None = Field(None, description="a zone; by default, any free cell")


class ZoneEntry(Section):
    cells: list[Place] | None = Field(None, min_length=1)
    file: Name | None = Field(None, description="a table with the columns x, y and optionally weight")
    first: Place | None = Field(None, alias="from", description="a corner of a rectangle")
    last: Place | None = Field(None, alias="to", description="its opposite corner")
    weights: list[Annotated[float, Field(ge=0, le=1e100)]] | None = Field(None, description="one for each of the cells")
    dwell: int = Field(0, ge=0, le=MAX_DWELL, description="further steps that a robot stays at a stop")


class PairSettings(Section):
    range: Steps = Field(0, description="the farthest Manhattan distance at which the pair is paid")
    value: Reward = Field(0, description="what the first agent earns per step, and by default the second too")
    reverse_value: Reward | None = Field(None, description="what the second agent earns, if it differs")
    region: list[str | Place] | None = Field(None, min_length=1, description="sites or cells; by default, everywhere")
    region_radius: Steps = Field(0, description="widens the region by this many cells")
    head_on: Reward = Field(0, description="what each earns in a step in which the two try to swap cells")
    on_call: bool = Field(False, description="pays an agent only while it stands on the site of its own call")


class PairEntry(PairSettings):
    agents: list[str] = Field(min_length=2, max_length=2)


class Defaults(Section):
    agent: AgentSettings = AgentSettings.model_validate({})
    pair: PairSettings = PairSettings.model_validate({})


class TaskDescription(Section):
    format_version: int = Field(FORMAT_VERSION, ge=1)
    gamma: float = Field(0.95, gt=0, lt=1)
    map: str | None = Field(None, description="the floor, drawn inline")
    map_file: Name | None = Field(None, description="a map's path, relative to the task file")
    map_name: Name | None = Field(None, description="which map of a POGEMA collection")
    cell_size: float | None = Field(None, gt=0, description="the side of a cell of a ROS map, in metres")
    keep_out: Name | None = Field(None, description="a nav2 keep-out mask's path, relative to the task file")
    units: Annotated[Literal["cells", "metres", "meters"], _ANY_CASE] = Field(
        "cells", description="of starts, sites and regions' places"
    )
    sites: dict[str, Place] = {}
    defaults: Defaults = Defaults()
    zones: dict[str, ZoneEntry] = {}
    agents: list[AgentEntry] = []
    fleet: Annotated[
        list[FleetEntry], BeforeValidator(lambda given: [given] if isinstance(given, dict) else given)
    ] = []
    pairs: list[PairEntry] = []
