"""What is measured, and the speed that each workload should reach beside a peer."""

from collections.abc import Callable
from typing import NamedTuple

import tables

DESIGN = ("stratum", "psu", "w")
Y = ("y1", "y2", "y3", "y4", "y5")


class Workload(NamedTuple):
    title: str
    table: Callable[[float], tables.Columns]
    # The columns that it reads; none listed means all.
    columns: tuple[str, ...]
    # How many times as fast as each peer it should be. A peer without an entry isn't run.
    targets: dict[str, float]
    # The relative difference up to which answers agree.
    tolerance: float = 1e-6
    # The power of the size with which a peer's time and memory grow.
    peer_power: int = 1


WORKLOADS = {
    "means": Workload("Means of 5 variables", tables.households, DESIGN + Y, {"svy": 5, "R": 10}),
    "counties": Workload(
        "Mean by 500 counties", tables.households, (*DESIGN, "y1", "county"), {"svy": 50, "R": 10}
    ),
    # svy centres Woodruff's interval differently, so only the medians are compared with it.
    "median": Workload("Median", tables.households, (*DESIGN, "y1"), {"svy": 2, "R": 10}),
    "logistic": Workload(
        "Logistic regression, 13 coefficients",
        tables.households,
        (*DESIGN, *Y, "age", "event"),
        {"svy": 2, "R": 10},
        tolerance=1e-4,  # R's glm stops sooner, and takes its errors from the step before.
    ),
    "rake": Workload(
        "Rake to 3 margins, then a mean",
        tables.households,
        (*DESIGN, "y1", "state", "age", "sex"),
        {"svy": 3, "R": 10},
        tolerance=1e-4,  # The packages weight the residuals' regression differently.
    ),
    "replicates": Workload(
        "Mean by 50 states, 80 replicates", tables.replicates, (), {"svy": 1.5, "R": 10}
    ),
    "domains": Workload("Mean by 7,000 domains, 50,000 rows", tables.crossed, (), {}),
    "yates_grundy": Workload(
        "Yates-Grundy (Overton), n = 5,000", tables.unequal, (), {"R": 100}, peer_power=2
    ),
    "tille_draws": Workload(
        "200 Tillé draws, 40 of MU281", tables.mu281, (), {"R": 20}, peer_power=2
    ),
    "tille_joint": Workload(
        "Tillé's π_ij, 50 of 500", tables.frame500, (), {"R": 10}, peer_power=3
    ),
    "sampford_joint": Workload(
        "Sampford's π_ij, 50 of 500", tables.frame500, (), {"R": 10}, peer_power=3
    ),
    "sampford_draw": Workload("Sampford draw, 200 of 10,000", tables.frame10000, (), {}),
}
