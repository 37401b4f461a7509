"""Wrappers for rcsd's PettingZoo parallel environments. They compose in any order, with SuperSuit's too."""

from rcsd_wrappers.cut_reward import CutRewardWrapper
from rcsd_wrappers.shared_reward import SharedRewardWrapper
from rcsd_wrappers.team_environment import team_env
from rcsd_wrappers.team_observation import TeamObservationWrapper
from rcsd_wrappers.truncation_info import TruncationInfoWrapper

__all__ = ["CutRewardWrapper", "SharedRewardWrapper", "TeamObservationWrapper", "TruncationInfoWrapper", "team_env"]
