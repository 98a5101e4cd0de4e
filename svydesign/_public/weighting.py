"""Public names: weighting and replicates."""

from .._design.export import export_replicates
from .._design.replicate_designs import as_svrepdesign, svrepdesign
from .._estimators.with_replicates import withReplicates
from .._variance.replication import BRR, Bootstrap, Jackknife
from .._weighting.calibrate import calibrate
from .._weighting.rake import rake
from .._weighting.standardize import svystandardize
from .._weighting.trim import trimWeights

__all__ = [
    "BRR",
    "Bootstrap",
    "Jackknife",
    "as_svrepdesign",
    "calibrate",
    "export_replicates",
    "rake",
    "svrepdesign",
    "svystandardize",
    "trimWeights",
    "withReplicates",
]
