"""The model that a task file describes."""

import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.errors import unknown_name
from rcsd_envs.formats import task_schema
from rcsd_envs.formats.grid_maps import GridMap, parse_map
from rcsd_envs.formats.maps import read_map, with_keep_out
from rcsd_envs.formats.text import FilePath
from rcsd_envs.formats.toml_files import Location, TomlFile
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP, require_agent_limit
from rcsd_envs.model.modes import Calls, Errands, Modes, Orders
from rcsd_envs.model.scenes import Scene, Zone, free_cells
from rcsd_envs.tasks.draws import in_random_order
from rcsd_envs.tasks.grid_parts import GridAgent, GridRule
from rcsd_envs.tasks.grid_world import grid_model, states_near
from rcsd_envs.tasks.places import Place, Places
from rcsd_envs.tasks.written_zones import WrittenZones
from rcsd_envs.validation import whole_number

Entry = TypeVar("Entry", bound=task_schema.Section)
Named = task_schema.AgentEntry | task_schema.FleetEntry


def model_from_task_file(
    path: FilePath, instance_seed: int, n_agents: int | None, encoding: str | None, memory_limit: MemorySetting
) -> FactoredMDP:
    """Read a task file and build its model. `n_agents` takes the place of its fleets' total count."""
    return _TaskBuilder(TomlFile(path, encoding), encoding, memory_limit).model(instance_seed, n_agents)


class _TaskBuilder:
    def __init__(self, file: TomlFile, encoding: str | None, memory_limit: MemorySetting) -> None:
        self.file = file
        self.memory_limit = memory_limit
        self.task = file.validated(task_schema.TaskDescription, task_schema.FORMAT_VERSION)
        self.floor = unmasked = self._floor(encoding)
        if self.task.keep_out is not None:
            self.floor = with_keep_out(self.floor, self._beside(self.task.keep_out), encoding, memory_limit)
        if self.task.units != "cells" and self.floor.placement is None:
            raise file.error(["units"], "places in metres need a ROS map as the 'map_file'")
        self.places = Places(file, self.floor, unmasked, in_metres=self.task.units != "cells")
        self.cells = free_cells(self.floor.free)
        self.index: dict[str, int] = {}
        self.written_zones = WrittenZones(file, self.task, self.floor, self._beside, encoding)
        self.zones: dict[str, Zone] = {}

    def model(self, instance_seed: int, n_agents: int | None) -> FactoredMDP:
        task = self.task
        if not task.fleet and not task.agents:
            raise self.file.error([], "the key 'agents' is missing; list some [[agents]], or give a [fleet]")
        if not task.fleet and n_agents is not None:
            raise self.file.error([], "n_agents sets the count of a [fleet], and this file has none")
        counts = self._fleet_counts(n_agents)
        require_agent_limit(len(task.agents) + sum(counts))
        self.places.require_free(itertools.chain(self._written_places(), self.written_zones.places()))

        named = self._sites()
        self.zones = {name: self.written_zones.zone(name, self.places) for name in task.zones}
        stops = {name for entry in (task.defaults.agent, *task.fleet, *task.agents) for name in entry.errands}
        for name in task.zones:
            if task.zones[name].dwell and name not in stops:
                self._warn(["zones", name, "dwell"], f"dwell has no effect, as no errand stops in the zone {name!r}")
        goals = [self.cells[zone.cells] for name, zone in self.zones.items() if name in stops]
        scene = Scene(
            free=self.floor.free,
            sites=np.array(list(dict.fromkeys(map(tuple, np.concatenate([named, *goals]))))).reshape(-1, 2).astype(int),
            ports=np.empty((0, 2), dtype=int),
            default_observation="local" if goals else "coordinates",
            site_names=tuple(task.sites),
            placement=self.floor.placement,
            in_metres=task.units != "cells",
        )
        self.zones |= {
            name: Zone(cell[None], np.ones(1), name=name)
            for name, cell in zip(task.sites, scene.cell_numbers(named), strict=True)
        }

        self._check_agent(task.defaults.agent, ["defaults", "agent"])
        members = [self._listed_agent(scene, number, entry) for number, entry in enumerate(task.agents)]
        rng = np.random.Generator(np.random.PCG64(instance_seed))
        # Fleets with a start zone go first, so that the others do not take its cells.
        fleets: dict[int, list[GridAgent]] = {}
        for number in sorted(range(len(counts)), key=lambda number: task.fleet[number].start is None):
            others = [*members, *itertools.chain(*fleets.values())]
            fleets[number] = self._fleet(scene, number, counts, others, stops, rng)
        for number in sorted(fleets):
            for robot in fleets[number]:
                self._add_name(robot.name, ["fleet", number])
            members += fleets[number]
        cells = scene.cell_numbers(np.array([member.start for member in members])).tolist()
        members = [
            replace(member, first_mode=member.modes.first_mode(rng, cell))
            if isinstance(member.modes, Orders)
            else member
            for member, cell in zip(members, cells, strict=True)
        ]
        return grid_model(scene, members, self._pair_rules(members), task.gamma, self.memory_limit)

    def _fleet_counts(self, n_agents: int | None) -> list[int]:
        """Share `n_agents` among the fleets in proportion to their counts, by the largest remainders."""
        counts = np.array([fleet.count for fleet in self.task.fleet], dtype=object)
        if n_agents is None:
            return counts.tolist()
        require_agent_limit(whole_number("n_agents", n_agents, 1))
        shares, remainders = n_agents * counts // counts.sum(), n_agents * counts % counts.sum()
        shares[np.argsort(-remainders, kind="stable")[: n_agents - shares.sum()]] += 1
        for number in np.flatnonzero(shares == 0).tolist():
            self._warn(["fleet", number], f"with n_agents = {n_agents}, this fleet's share is no robot")
        return shares.tolist()

    def _beside(self, name: str) -> Path:
        return Path(self.file.path).parent / name.replace("\\", "/")

    def _floor(self, encoding: str | None) -> GridMap:
        drawn = self.task.map
        named = self.task.map_file
        path = self.file.path
        if named is not None and drawn is None:
            options: Any = {"map_name": self.task.map_name, "cell_size": self.task.cell_size}
            return read_map(self._beside(named), encoding, memory_limit=self.memory_limit, **options)
        if named is not None or drawn is None:
            raise self.file.error(["map_file"], "give exactly one of 'map' (a drawing) and 'map_file' (a path)")
        if misplaced := self.task.model_fields_set & {"map_name", "cell_size"}:
            key = min(misplaced)
            raise self.file.error([key], f"{key} goes with 'map_file', not with a drawing")
        line = self.file.line_of(["map"]) or 1
        if re.fullmatch(r"\S+\.(map|txt|yaml|yml)", drawn):
            raise self.file.error(["map"], f"'map' takes a drawing; for a file, write map_file = {drawn!r}")
        starts_below = self.file.text.split("\n")[line - 1].rstrip().endswith(('"""', "'''")) and "\n" in drawn
        return parse_map(drawn, path, line + starts_below)

    def _written_places(self) -> Iterator[Place]:
        for name, written in self.task.sites.items():
            yield Place(written, f"the site {name!r}", ["sites", name])
        for number, agent in enumerate(self.task.agents):
            yield Place(agent.start, f"the start of {agent.name!r}", ["agents", number, "start"])
        rules: list[tuple[Location, task_schema.PairSettings]] = [(["defaults", "pair"], self.task.defaults.pair)]
        rules += [(["pairs", number], pair) for number, pair in enumerate(self.task.pairs)]
        for where, rule in rules:
            for part in rule.region or ():
                if not isinstance(part, str):
                    yield Place(part, "a region's cell", [*where, "region"])

    def _sites(self) -> Ints:
        names: dict[tuple[int, int], str] = {}
        for name, written in self.task.sites.items():
            cell = self.places.cell(written)
            if names.setdefault(cell, name) != name:
                raise self.file.error(["sites", name], f"the sites {names[cell]!r} and {name!r} are on the same cell")
        return np.array(list(names), dtype=int).reshape(-1, 2)

    def _listed_agent(self, scene: Scene, number: int, written: task_schema.AgentEntry) -> GridAgent:
        self._add_name(written.name, ["agents", number, "name"])
        member = self._agent(scene, written, ["agents", number], self.places.cell(written.start))
        if isinstance(member.modes, Orders):
            start = scene.cell_numbers(np.array([member.start]))
            self.written_zones.require_joined(self._zones_of(member.modes), start, repr(member.name))
        return member

    def _fleet(
        self,
        scene: Scene,
        number: int,
        counts: list[int],
        others: list[GridAgent],
        stops: set[str],
        rng: np.random.Generator,
    ) -> list[GridAgent]:
        written, count = self.task.fleet[number], counts[number]
        robot = self._agent(scene, written, ["fleet", number], (0, 0))
        if written.start is not None and written.start not in self.zones:
            raise self.file.error(["fleet", number, "start"], unknown_name("zone", written.start, self.zones))
        starts = np.arange(len(self.cells)) if written.start is None else self.zones[written.start].cells
        if isinstance(robot.modes, Orders):
            given = starts[: 0 if written.start is None else None]
            starts = starts[self.written_zones.require_joined(self._zones_of(robot.modes), given, "the fleet")[starts]]
        starts = np.setdiff1d(
            starts, scene.cell_numbers(np.array([other.start for other in others], dtype=int).reshape(-1, 2))
        )
        if len(starts) < count:
            where = "the floor" if written.start is None else f"the start zone {written.start!r}"
            raise self.file.error(
                ["fleet", number], f"{where} has {len(starts):,} free cells, which is too few for {count:,} robots"
            )
        weights: Floats = np.ones(len(starts))
        if written.start is not None and written.start not in stops:  # A zone of goals has its weights for those.
            zone = self.zones[written.start]
            weights = zone.weights[zone.cells.searchsorted(starts)]
        # Fleets of one name count on from each other.
        first = sum(
            size for fleet, size in zip(self.task.fleet[:number], counts, strict=False) if fleet.name == written.name
        )
        cells = in_random_order(rng, starts, weights)[:count] if count else ()
        return [
            replace(robot, name=f"{written.name}_{k}", start=tuple(self.cells[cell].tolist()))
            for k, cell in enumerate(cells, first)
        ]

    def _add_name(self, name: str, where: Location) -> None:
        if name in self.index:
            raise self.file.error(where, f"duplicate name {name!r}")
        self.index[name] = len(self.index)

    def _zones_of(self, errands: Orders) -> dict[str, Zone]:
        return {name: zone for name, zone in self.zones.items() if zone in errands.zones}

    def _agent(self, scene: Scene, written: Named, where: Location, start: tuple[int, int]) -> GridAgent:
        self._check_agent(written, where)
        entry = _over_defaults(written, self.task.defaults.agent)
        rewards = self.task.defaults.agent.site_rewards | written.site_rewards
        by_site = np.zeros(len(scene.sites))
        by_site[: len(self.task.sites)] = [rewards.get(site, 0.0) for site in self.task.sites]
        modes = self._modes(where, written, entry)
        return GridAgent(entry.name, start, entry.speed, entry.slip, entry.move_cost, by_site, modes)

    def _check_agent(self, settings: task_schema.AgentSettings, where: Location) -> None:
        for key in ("site_rewards", "calls"):
            self._check_site_names(getattr(settings, key), [*where, key])
        for name in settings.errands:
            if name not in self.zones:
                kind = "site or zone" if self.task.zones else "site"
                raise self.file.error([*where, "errands"], unknown_name(kind, name, self.zones))
        if settings.errands and settings.calls:
            raise self.file.error([*where, "calls"], "an agent has errands or calls, not both")
        if len(set(settings.errands)) == 1 and settings.errands[0] in self.task.sites:
            raise self.file.error([*where, "errands"], "errands need two or more different sites, or a zone")

    def _modes(self, where: Location, written: Named, entry: Named) -> Modes | None:
        """An agent's own errands or calls displace the defaults' of either kind."""
        errands = [] if written.calls else entry.errands
        calls = [] if written.errands else entry.calls
        for key in sorted(written.model_fields_set):
            if (key.startswith("errand_") and not errands) or (key.startswith("call_") and not calls):
                self._warn([*where, key], f"{key} has no effect, as {entry.name!r} has no {key.split('_')[0]}s")
        if any(name in self.task.zones for name in errands):
            return Orders(tuple(self.zones[name] for name in errands), entry.errand_reward, entry.errand_order)
        sites = tuple(int(self.zones[name].cells[0]) for name in errands or calls)
        if errands:
            return Errands(sites, entry.errand_reward, entry.errand_order)
        return Calls(sites, entry.call_rate, entry.call_end) if calls else None

    def _warn(self, where: Location, cause: str) -> None:
        warnings.warn(str(self.file.error(where, cause)), stacklevel=2)

    def _pair_rules(self, members: list[GridAgent]) -> list[GridRule]:
        default = self.task.defaults.pair
        self._region(default, ["defaults", "pair", "region"])
        others = ~np.tri(len(self.index), dtype=bool)
        rules = []
        for number, written in enumerate(self.task.pairs):
            where: Location = ["pairs", number, "agents"]
            for name in written.agents:
                if name not in self.index:
                    raise self.file.error(where, unknown_name("agent", name, self.index))
            i, j = (self.index[name] for name in written.agents)
            if not others[min(i, j), max(i, j)]:
                cause = "is one agent twice" if i == j else "is a duplicate; use reverse_value for the other direction"
                raise self.file.error(where, f"the pair {written.agents} {cause}")
            others[min(i, j), max(i, j)] = False
            entry = _over_defaults(written, default)
            if "value" in written.model_fields_set:  # Its own value serves both ways, whatever the default's reverse.
                entry = entry.model_copy(update={"reverse_value": written.reverse_value})
            rules.append(self._rule([(i, j)], entry, ["pairs", number], members))
            if entry.head_on:
                rules.append(self._head_on([(i, j)], entry, ["pairs", number]))
        if others.any() and (default.value or default.reverse_value):
            rules.append(self._rule(np.argwhere(others), default, ["defaults", "pair"], members))
        if others.any() and default.head_on:
            rules.append(self._head_on(np.argwhere(others), default, ["defaults", "pair"]))
        return rules

    def _head_on(self, pairs: Any, settings: task_schema.PairSettings, where: Location) -> GridRule:
        ends = np.array(pairs).T
        values = np.full(ends.size, float(settings.head_on))
        region = self._region(settings, [*where, "region"])
        return GridRule(ends.ravel(), ends[::-1].ravel(), values, 1, region, head_on=True)

    def _rule(
        self,
        pairs: Any,
        settings: task_schema.PairSettings,
        where: Location,
        members: list[GridAgent],
    ) -> GridRule:
        ends = np.array(pairs).T
        if settings.on_call and not any(isinstance(members[i].modes, Calls) for i in np.unique(ends)):
            self._warn([*where, "on_call"], "this rule never pays: it is on_call, and none of its agents has calls")
        if settings.region_radius and settings.region is None:
            self._warn([*where, "region_radius"], "region_radius has no effect, as there is no region")
        reverse = settings.value if settings.reverse_value is None else settings.reverse_value
        values = np.repeat([settings.value, reverse], len(pairs)).astype(float)
        return GridRule(
            ends.ravel(),
            ends[::-1].ravel(),
            values,
            settings.range,
            self._region(settings, [*where, "region"]),
            settings.on_call,
        )

    def _region(self, settings: task_schema.PairSettings, where: Location) -> Ints:
        if settings.region is None:
            return np.arange(len(self.cells))
        self._check_site_names([part for part in settings.region if isinstance(part, str)], where)
        written = [self.task.sites[part] if isinstance(part, str) else part for part in settings.region]
        centres = map(self.places.cell, written)
        return np.unique(np.concatenate([states_near(self.cells, cell, settings.region_radius) for cell in centres]))

    def _check_site_names(self, names: Any, where: Location) -> None:
        for name in names:
            if name not in self.task.sites:
                raise self.file.error([*where, name], unknown_name("site", name, self.task.sites))


def _over_defaults(entry: Entry, defaults: task_schema.Section) -> Entry:
    return entry.model_copy(update={key: value for key, value in defaults if key not in entry.model_fields_set})
