"""A router of your own: each robot steps nearer to its goal if that cell is empty, and otherwise steps aside."""

import numpy as np

import rcsd_envs
import rcsd_planners as rp

MOVES = np.array([(0, -1), (0, 1), (-1, 0), (1, 0)])


class Greedy:
    """One is made for each episode. `free[y, x]` is the floor."""

    def __init__(self, free: np.ndarray, rng: np.random.Generator) -> None:
        self.floor = {(x, y) for y, x in np.argwhere(free).tolist()}
        self.rng = rng

    def step(self, cells: np.ndarray, goals: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Return each robot's next [x, y]. One that is `held` must stay."""
        empty = self.floor - set(map(tuple, cells.tolist()))
        following = cells.copy()
        for robot in self.rng.permutation(np.flatnonzero(held == 0)):
            options = [cell for cell in cells[robot] + MOVES if tuple(cell) in empty]
            if options:
                distances = np.abs(options - goals[robot]).sum(axis=1) + 3 * self.rng.random(len(options))
                following[robot] = options[distances.argmin()]
                empty.remove(tuple(following[robot]))
        return following


model = rcsd_envs.make_model("orders", n_agents=12)
for name, router in {"greedy": Greedy, "pibt": "pibt", "lanes": "lanes"}.items():
    run = rp.simulate(model, steps=300, solid=True, router=router)
    print(f"{name:6} {run.stops_per_step.mean:.2f} stops a step, of at most {run.stops_bound():.2f}")
