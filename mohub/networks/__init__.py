"""Networks between hubs. Each is optimised in a linear form, and then checked with its full flow equations."""

from mohub.networks.base import Network
from mohub.networks.electricity import ElectricityNetwork
from mohub.networks.gas import GasNetwork
from mohub.networks.heat import HeatNetwork
from mohub.networks.links import Links
from mohub.networks.sites import Flexibility

NETWORKS: dict[str, type[Network]] = {
    "links": Links,
    "electricity": ElectricityNetwork,
    "gas": GasNetwork,
    "heat": HeatNetwork,
}

__all__ = ["NETWORKS", "Flexibility", "Network"]
