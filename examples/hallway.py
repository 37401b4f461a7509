"""The Hallway of Wang and others (ICLR 2020), a standard test of communication. Silent agents lose almost nothing.

Each of two agents begins at a random place in a hallway of its own, and sees only where it is itself.
They earn 10 if they reach the end in the same step. One that arrives alone has lost for both.
"""

import rcsd_envs
import rcsd_planners as rp


def hallway(instance_seed: int = 0, length: int = 6) -> rcsd_envs.FactoredMDP:
    def transition(agent: int, place: int | str, move: int) -> dict[int | str, float]:
        if place == "outside":
            return dict.fromkeys(range(1, length + 1), 1 / length)
        return {"gone": 1.0} if place in (0, "gone") else {min(length, place + move): 1.0}

    return rcsd_envs.FactoredMDP.from_functions(
        states=[*range(length + 1), "gone", "outside"],
        actions=[0, -1, 1],
        transition=transition,
        pair_reward=lambda agent, other, mine, theirs: 5.0 * (mine == theirs == 0),
        observe=lambda agent, other, mine, theirs: (
            [mine == place for place in range(length + 1)] if other == agent else None
        ),
        start=["outside", "outside"],
        gamma=0.99,
    )


if __name__ == "__main__":
    model = hallway()
    print(f"With perfect communication: {rp.optimum(model).value:.2f}")
    print(f"Silent, by appointment:     {rp.solve(model, 1, planner='best_response').value:.2f}")
    print(f"Silent and blind:           {rp.solve(model, 1, planner='blind').value:.2f}")
