"""What a release pickled still opens, and gives the figures that it gave."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from svydesign import svymean

FILES = sorted(Path(__file__).parent.glob("*.pickle.gz"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_stored_designs_and_results(file):
    if int(file.name.split("-pandas-")[1].partition(".")[0]) > int(pd.__version__.split(".")[0]):
        pytest.skip("pandas doesn't read the pickles of its later versions")
    designs, results, figures = pickle.loads(gzip.decompress(file.read_bytes()))
    fresh = [svymean("~api00 + stype", design) for design in designs]
    for result, expected in [
        *zip(results, figures, strict=True),
        *zip(fresh, figures, strict=False),
    ]:
        np.testing.assert_allclose(result.to_frame().select_dtypes("number"), expected, 1e-9, 1e-9)
        assert result.summary()
    assert all("Rows" in design.summary() for design in designs)
