"""The types of component, each with its keys, its equations and its audit."""

from mohub.components.base import TYPES, Component, register_component
from mohub.components.chp import Chp
from mohub.components.converter import Converter
from mohub.components.demand import Demand
from mohub.components.fleet import Fleet
from mohub.components.generator import Generator
from mohub.components.market import Market
from mohub.components.renewables import Solar, Wind
from mohub.components.storage import Storage

__all__ = [
    "TYPES", "Chp", "Component", "Converter", "Demand", "Fleet", "Generator", "Market", "Solar", "Storage", "Wind",
    "register_component",
]  # fmt: skip
