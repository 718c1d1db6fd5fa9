"""The import limit of a tariff, which is defined in `plant`."""

from cosim.scenario.plant import apply_contracted_limit as apply_contracted_limit
