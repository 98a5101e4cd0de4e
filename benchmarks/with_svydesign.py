"""The workloads in svydesign. Each goes from a table in memory to the numbers that are compared."""

from typing import Any

import numpy as np
import pandas as pd

import svydesign as sd

FORMULA = "~ strata(stratum) + cluster(psu) + weights(w)"
native_table = pd.DataFrame


def _answer(result: sd.Estimate) -> Any:
    return [*result.coef, *result.se]


def means(data: pd.DataFrame) -> Any:
    return _answer(sd.svymean("~y1 + y2 + y3 + y4 + y5", sd.Design(FORMULA, data)))


def counties(data: pd.DataFrame) -> Any:
    return _answer(sd.svyby("~y1", "~county", sd.Design(FORMULA, data), sd.svymean))


def median(data: pd.DataFrame) -> Any:
    return _answer(sd.svyquantile("~y1", sd.Design(FORMULA, data), [0.5]))


def logistic(data: pd.DataFrame) -> Any:
    model = "event ~ y1 + y2 + y3 + y4 + y5 + factor(age)"
    return _answer(sd.svyglm(model, sd.Design(FORMULA, data), family="quasibinomial"))


def rake(data: pd.DataFrame) -> Any:
    levels = {"state": 50, "age": 8, "sex": 2}
    totals = [dict.fromkeys(range(count), 280 * len(data) / count) for count in levels.values()]
    design = sd.rake(sd.Design(FORMULA, data), [f"~{name}" for name in levels], totals)
    return _answer(sd.svymean("~y1", design))


def replicates(data: pd.DataFrame) -> Any:
    design = sd.svrepdesign(data=data, weights="~w", repweights="rep[0-9]+", type="ACS", mse=True)
    return _answer(sd.svyby("~y1", "~state", design, sd.svymean))


def domains(data: pd.DataFrame) -> Any:
    return _answer(sd.svyby("~y", "~a + b", sd.Design("~ weights(w)", data), sd.svymean))


def yates_grundy(data: pd.DataFrame) -> Any:
    design = sd.Design("~ pps() + probs(p)", data)
    return _answer(sd.svytotal("~y", design, variance=sd.YatesGrundy("overton")))


def tille_draws(data: pd.DataFrame) -> Any:
    pi = sd.inclusion_probabilities(data["size"], round(len(data) * 40 / 281))
    return sd.select(pi, "tille", reps=200, seed=1).sum(axis=1)


def _joint(data: pd.DataFrame, method: str) -> Any:
    return sd.joint_probabilities(
        sd.inclusion_probabilities(data["size"], len(data) // 10), method
    )[0]


def tille_joint(data: pd.DataFrame) -> Any:
    return _joint(data, "tille")


def sampford_joint(data: pd.DataFrame) -> Any:
    return _joint(data, "sampford")


def sampford_draw(data: pd.DataFrame) -> Any:
    pi = sd.inclusion_probabilities(data["size"], len(data) // 50)
    return [np.sum(sd.select(pi, "sampford", seed=1))]
