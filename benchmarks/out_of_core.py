"""Means by 500 domains from Parquet files that DuckDB reads, with the process's peak memory.

usage: python benchmarks/out_of_core.py [ROWS]     (100 million by default; about 2 GB of disk)
"""

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from measure import memory

from svydesign import Design, svyby, svymean

ROWS_PER_FILE = 2_000_000
FORMULAS = ["~ strata(stratum) + cluster(psu) + weights(w)", "~ strata(stratum) + weights(w)"]


def write(folder: Path, rows: int) -> pd.Series:
    """Write the files, and give each county's mean as numpy finds it."""
    rng, sums, weights = np.random.default_rng(1), np.zeros(500), np.zeros(500)
    effect = rng.normal(1, 0.3, 2000)
    for start in range(0, rows, ROWS_PER_FILE):
        size = min(ROWS_PER_FILE, rows - start)
        psu, county = rng.integers(2000, size=size), rng.integers(500, size=size)
        w, y = rng.lognormal(5.5, 0.5, size), effect[psu] + rng.standard_normal(size)
        part = {"stratum": psu // 10, "psu": psu, "county": county, "w": w, "y": y}
        pd.DataFrame(part).to_parquet(folder / f"{start}.parquet")
        sums += np.bincount(county, w * y, 500)
        weights += np.bincount(county, w, 500)
    return pd.Series(sums / weights)


def estimate(folder: Path, formula: str) -> tuple[float, float, pd.Series]:
    duckdb.execute("SET enable_progress_bar = false")
    start = time.perf_counter()
    design = Design(formula, duckdb.read_parquet(str(folder / "*.parquet")))
    result = svyby("~y", "~county", design, svymean)
    assert (result.se > 0).all()
    return time.perf_counter() - start, memory("VmHWM"), result.coef


def main() -> int:
    rows, agree = int(float(sys.argv[1])) if sys.argv[1:] else 100_000_000, True
    print(f"{rows:,} rows, duckdb {duckdb.__version__}")
    with tempfile.TemporaryDirectory() as name:
        expected = write(Path(name), rows)
        for formula in FORMULAS:
            # A new process each time, so that its peak is this estimate's alone.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                seconds, peak, means = pool.submit(estimate, Path(name), formula).result()
            agree &= (same := np.allclose(means, expected, rtol=1e-9, atol=0))
            verdict = "agree" if same else "DIFFER"
            print(f"{formula}: {seconds:.1f} s, peak {peak / 1e6:.0f} MB, means {verdict}")
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
