"""Networks between hubs. Each gives its equations to the model, and solves them again to check a plan."""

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
