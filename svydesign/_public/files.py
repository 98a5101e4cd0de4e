"""Public names: files, tables and plots."""

from .. import plots
from .._readers.read import read_table
from .._reports.results import report_table
from .._reports.summary import summary_table
from .._reports.table import ReportTable

__all__ = ["ReportTable", "plots", "read_table", "report_table", "summary_table"]
