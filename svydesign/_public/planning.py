"""Public names: planning."""

from .._planning.allocation import allocate
from .._planning.clusters import VarianceComponents, allocate_two_stage, variance_components
from .._planning.drawing import draw
from .._planning.evaluation import evaluate
from .._planning.sizing import sample_size
from .._planning.study import Study
from .._planning.true_variance import design_effect, design_variance

__all__ = [
    "Study",
    "VarianceComponents",
    "allocate",
    "allocate_two_stage",
    "design_effect",
    "design_variance",
    "draw",
    "evaluate",
    "sample_size",
    "variance_components",
]
