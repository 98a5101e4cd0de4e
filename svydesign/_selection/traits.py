"""What each selection method supports."""

from __future__ import annotations

from attrs import frozen


@frozen
class Traits:
    # Whether every sample has the same number of hits.
    fixed_size: bool = True
    # Whether a unit can be hit more than once.
    repeats: bool = False
    # Whether the order of the frame changes which samples are possible.
    ordered: bool = False


TRAITS = {
    "srs": Traits(),
    "replace": Traits(repeats=True),
    "poisson": Traits(fixed_size=False),
    "systematic": Traits(repeats=True, ordered=True),
    "random-systematic": Traits(repeats=True),
    "brewer": Traits(),
    "sampford": Traits(),
    "tille": Traits(),
    "max-entropy": Traits(),
    "pareto": Traits(),
    "chromy": Traits(repeats=True, ordered=True),
}
DEFAULT_PPS = "sampford"
