"""The weights of shed loads, which are defined in `plant`."""

from cosim.scenario.plant import shed_weights as shed_weights
