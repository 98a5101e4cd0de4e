"""Variance specs by name, and the default for each kind of stage."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TypeAlias

from .._errors import ArgumentError, nearest
from .._selection.traits import TRAITS
from .double_sums import APPROXIMATIONS, HorvitzThompson, YatesGrundy
from .method import StageMethod, VarianceMethod
from .ordered import CORRECTIONS, PseudoStrata, SuccessiveDifference
from .replication import BRR, Bootstrap, Jackknife, ReplicationMethod
from .single_sums import Brewer, Deville, Hajek, HansenHurwitz, HartleyRao, Linearization
from .unconditional import Unconditional
from .units import Units

VarianceSpec: TypeAlias = VarianceMethod | str | Sequence[VarianceMethod | str] | None

_JOINTS = ("exact", *APPROXIMATIONS)
NAMED: dict[str, VarianceMethod] = {
    "linearization": Linearization(),
    "ultimate-cluster": Linearization(stages=1),
    "hansen-hurwitz": HansenHurwitz(),
    "brewer": Brewer(),
    **{f"brewer{variant}": Brewer(variant) for variant in (1, 2, 3, 4)},
    "hajek": Hajek(),
    "deville": Deville(),
    "hartley-rao": HartleyRao(),
    "yates-grundy": YatesGrundy("exact"),
    **{f"yates-grundy-{joint}": YatesGrundy(joint) for joint in _JOINTS},
    "horvitz-thompson": HorvitzThompson("exact"),
    **{f"horvitz-thompson-{joint}": HorvitzThompson(joint) for joint in _JOINTS},
    "successive-difference": SuccessiveDifference(),
    **{f"successive-difference-{fpc}": SuccessiveDifference(fpc) for fpc in CORRECTIONS},
    "pseudo-strata": PseudoStrata(),
    **{f"pseudo-strata-{fpc}": PseudoStrata(fpc) for fpc in CORRECTIONS},
    "unconditional": Unconditional(),
}
REPLICATION: dict[str, ReplicationMethod] = {
    "jackknife": Jackknife(),
    "brr": BRR(),
    "bootstrap": Bootstrap(seed=0),
}


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold().replace("á", "a").replace("isation", "ization"))


def as_method(spec: object) -> VarianceMethod:
    """A spec, or the spec that a name stands for; case and punctuation don't matter."""
    if isinstance(spec, VarianceMethod):
        return spec
    if isinstance(spec, type) and issubclass(spec, VarianceMethod):
        raise ArgumentError(f"Add the brackets: variance={spec.__name__}().")
    if not isinstance(spec, str):
        raise ArgumentError(
            f"variance must be a spec such as Hajek(), its name, or a list of those by stage, "
            f"not {type(spec).__name__}."
        )
    known = {**NAMED, **REPLICATION}
    for name, method in known.items():
        if _letters(name) == _letters(spec):
            return method
    raise ArgumentError(f"'{spec}' is not a variance method. {nearest(spec, known)}")


def default_method(units: Units) -> StageMethod:
    """The method that fits the way a stage was drawn."""
    if units.method == "poisson":
        return HorvitzThompson("exact")
    if units.method == "replace":
        return HansenHurwitz()
    if units.method is not None and TRAITS[units.method].ordered and units.rank is not None:
        return SuccessiveDifference()
    if units.pps and units.probs is not None:
        return HansenHurwitz() if (units.probs > 1).any() else Brewer()
    return Linearization()


def choose_methods(
    spec: VarianceSpec, fallback: tuple[VarianceMethod, ...]
) -> tuple[VarianceMethod, ...]:
    """A method per stage: a list gives them all, and a single spec replaces the first."""
    if spec is None:
        return fallback
    if not isinstance(spec, list | tuple):
        return (as_method(spec), *fallback[1:])
    if len(spec) != len(fallback):
        raise ArgumentError(
            f"variance lists {len(spec)} methods, but the design has {len(fallback)} "
            f"stage{'s' * (len(fallback) > 1)}. Give one per stage, or one for the first stage."
        )
    methods = tuple(map(as_method, spec))
    if len(methods) > 1 and any(isinstance(method, ReplicationMethod) for method in methods):
        raise ArgumentError("A replication method covers all stages. Give it alone, not in a list.")
    return methods
