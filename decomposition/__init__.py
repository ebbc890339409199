from decomposition.layout import Layout
from decomposition.problem import TwoStageProblem
from decomposition.linopy_reader import from_linopy
from decomposition.extensive import Extensive
