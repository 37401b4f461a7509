"""Wrappers for rcsd's PettingZoo parallel environments. They compose in any order, with SuperSuit's too.

The adapters give the native batch to TorchRL, BenchMARL, PyMARL and Stable-Baselines3.
"""

from rcsd_wrappers.adapters import benchmarl_task, pymarl_env, sb3_vec_env, torchrl_env
from rcsd_wrappers.cut_reward import CutRewardWrapper
from rcsd_wrappers.shared_reward import SharedRewardWrapper
from rcsd_wrappers.team_environment import team_env
from rcsd_wrappers.team_observation import TeamObservationWrapper
from rcsd_wrappers.truncation_info import TruncationInfoWrapper

__all__ = [
    "CutRewardWrapper",
    "SharedRewardWrapper",
    "TeamObservationWrapper",
    "TruncationInfoWrapper",
    "benchmarl_task",
    "pymarl_env",
    "sb3_vec_env",
    "team_env",
    "torchrl_env",
]
