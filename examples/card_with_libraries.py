"""A Stable-Baselines3 and a BenchMARL learner, each as it takes the report card.

rcsd card examples/card_with_libraries.py:a2c --out runs/a2c --workers 2
rcsd card examples/card_with_libraries.py:iql --out runs/iql --workers 2
"""

import tempfile
from typing import Any

from rcsd_envs import FactoredMDP
from rcsd_wrappers import benchmarl_task, sb3_vec_env


def a2c(model: FactoredMDP, steps: int, training_seed: int) -> Any:
    from stable_baselines3 import A2C

    # It has a slot for each agent, so its steps are agent steps.
    env = sb3_vec_env(model, num_envs=max(1, 64 // model.n_agents))
    return A2C("MlpPolicy", env, learning_rate=0.003, gamma=model.gamma, seed=training_seed).learn(steps)


def iql(model: FactoredMDP, steps: int, training_seed: int) -> Any:
    from benchmarl import algorithms, experiment, models

    config = experiment.ExperimentConfig.get_from_yaml()
    config.gamma, config.lr, config.max_n_frames = model.gamma, 0.003, steps // model.n_agents
    config.off_policy_collected_frames_per_batch, config.off_policy_n_optimizer_steps = 1000, 10
    config.loggers, config.evaluation, config.create_json = [], False, False
    method, network = algorithms.IqlConfig.get_from_yaml(), models.MlpConfig.get_from_yaml()
    with tempfile.TemporaryDirectory() as config.save_folder:
        trained = experiment.Experiment(benchmarl_task(model), method, network, training_seed, config)
        trained.run()
    return trained
