"""Run one workload of one Python package in this process, on the columns saved in a folder.

usage: python measure.py MODULE WORKLOAD FOLDER
"""

import importlib
import math
import re
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

STATUS = Path("/proc/self/status")


def memory(field: str) -> float:
    """Bytes of resident memory, where Linux reports them."""
    found = re.search(rf"{field}:\s*(\d+)", STATUS.read_text()) if STATUS.exists() else None
    return 1024 * float(found[1]) if found else math.nan


def reset_peak() -> float:
    """Forget the peak so far, and give the memory now in use."""
    if STATUS.exists():
        STATUS.with_name("clear_refs").write_text("5")
    return memory("VmRSS")


def main() -> None:
    module, folder = importlib.import_module(sys.argv[1]), Path(sys.argv[3])
    workload = getattr(module, sys.argv[2])
    columns = {file.stem: np.fromfile(file) for file in folder.glob("*.float")}
    columns |= {file.stem: np.fromfile(file).astype(np.int64) for file in folder.glob("*.int")}
    table = module.native_table(columns)
    before = reset_peak()
    times: list[float] = []
    while not times or (len(times) < 7 and sum(times) < 8):
        start = time.perf_counter()
        numbers = workload(table)
        times.append(time.perf_counter() - start)
        if len(times) == 1:
            peak = memory("VmHWM") - before
    if sys.argv[1] == "with_svydesign":
        # All our arrays are numpy's, so they can be counted exactly.
        tracemalloc.start()
        workload(table)
        peak = tracemalloc.get_traced_memory()[1]
    np.savetxt(folder / "result", [min(times), peak, *numbers])


if __name__ == "__main__":
    main()
