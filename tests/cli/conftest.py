"""Running the command in this process, in an empty folder."""

import io
import shlex
from typing import NamedTuple

import pandas as pd
import pytest

from svydesign._cli.main import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        cells = pd.read_csv(io.StringIO(self.out), dtype=str)
        figures = {"estimate", "se", "lower", "upper", "n", "deff", "p_value"} & set(cells)
        return cells.assign(**{name: cells[name].map(float) for name in figures})

    @property
    def message(self):
        assert (self.status, self.out, self.err.count("svydesign: ")) == (2, "", 1), self
        return self.err


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(shlex.split(line))
        return Run(status, *capsys.readouterr())

    return run
