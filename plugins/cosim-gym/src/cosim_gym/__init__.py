"""A Gymnasium environment for any cosim scenario."""

import gymnasium

from .environment import PlantEnv

__all__ = ["PlantEnv"]

gymnasium.register("cosim/Plant-v0", entry_point="cosim_gym:PlantEnv")
