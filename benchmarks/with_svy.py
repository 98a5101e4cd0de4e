"""The workloads in svy."""

from typing import Any

import polars as pl
import svy

native_table = pl.DataFrame
Y = ["y1", "y2", "y3", "y4", "y5"]


def _sample(data: pl.DataFrame) -> Any:
    return svy.Sample(data, svy.Design(stratum="stratum", psu="psu", wgt="w"))


def _answer(result: Any, *by: str) -> Any:
    table = result.to_polars()
    if by:
        table = table.sort([pl.col(name).cast(pl.Float64) for name in by])
    return [*table["est"], *table["se"]]


def means(data: pl.DataFrame) -> Any:
    return _answer(_sample(data).estimation.mean(Y))


def counties(data: pl.DataFrame) -> Any:
    return _answer(_sample(data).estimation.mean("y1", by="county"), "county")


def median(data: pl.DataFrame) -> Any:
    return _answer(_sample(data).estimation.median("y1"))[:1]


def logistic(data: pl.DataFrame) -> Any:
    fit = _sample(data).glm.fit("event", x=[*Y, svy.Cat("age")], family="binomial")
    return [c.est for c in fit.coefs] + [c.se for c in fit.coefs]


def rake(data: pl.DataFrame) -> Any:
    levels = {"state": 50, "age": 8, "sex": 2}
    totals = {name: dict.fromkeys(range(n), 280 * len(data) / n) for name, n in levels.items()}
    return _answer(_sample(data).weighting.rake(controls=totals).estimation.mean("y1"))


def replicates(data: pl.DataFrame) -> Any:
    design = svy.Design(wgt="w", rep_wgts=svy.SdrWgts(prefix="rep", n_reps=80))
    estimation = svy.Sample(data, design).estimation
    result = estimation.mean("y1", by="state", method="replication", variance_center="estimate")
    return _answer(result, "state")
