"""A frame as coloured text."""

import numpy as np

from rcsd_envs.display import printable
from rcsd_envs.rendering.frames import Frame, team_colour


def as_text(frame: Frame) -> str:
    """Draw walls '#', sites '*', ports '+' and agents by number; a shared cell shows '&' and is listed below."""
    width = len(str(len(frame.cells) - 1))
    grid = np.where(frame.floor.scene.free, ".".rjust(width), "#" * width).tolist()
    for symbol, cells in (("*", frame.floor.scene.sites), ("+", frame.floor.scene.ports)):
        for x, y in cells:
            grid[y][x] = symbol.rjust(width)

    def tinted(agent: int, text: str) -> str:
        return "\x1b[1;38;2;{};{};{}m{}\x1b[0m".format(*team_colour(frame.teams[agent]), text)

    def name(agent: int) -> str:
        return tinted(agent, printable(frame.names[agent]))

    notes = []
    for (x, y), agents in frame.occupants().items():
        grid[y][x] = "&".rjust(width) if len(agents) > 1 else tinted(agents[0], str(agents[0]).rjust(width))
        if len(agents) > 1:
            notes.append(f"& at ({x}, {y}): {', '.join(map(name, agents))}")
    if frame.graph is not None:  # There is no floor to show, so each agent's state is named.
        grid, notes = [], [f"{name(i)}: {printable(frame.graph.names[state])}" for i, state in enumerate(frame.states)]
    for agent in np.flatnonzero(frame.goals[:, 0] >= 0).tolist():
        x, y = frame.goals[agent]
        notes.append(f"{'call' if frame.called[agent] else 'goal'} at ({x}, {y}): {name(agent)}")
    for payment in frame.payments:
        fate = "cut" if payment.cut else "earned"
        notes.append(f"{fate} {payment.amount:+.2f}: {name(payment.first)}, {name(payment.second)}")
    earned = "" if frame.earned is None else f", earned {frame.earned:+.2f} in all"
    return "\n".join([f"step {frame.step}{earned}", *map(" ".join, grid), *notes]) + "\n"
