"""Public names: weighting and replicates."""

from .._design.export import export_replicates
from .._design.replicate_designs import as_svrepdesign, svrepdesign
from .._estimators.with_replicates import withReplicates
from .._variance.replication import BRR, Bootstrap, Jackknife

__all__ = [
    "BRR",
    "Bootstrap",
    "Jackknife",
    "as_svrepdesign",
    "export_replicates",
    "svrepdesign",
    "withReplicates",
]
