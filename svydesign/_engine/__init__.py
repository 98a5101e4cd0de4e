"""Tables that stay in DuckDB, Polars or Spark. Only aggregates come back.

For each call the engine totals the variables in the cells that the call can tell apart. The
totals become a few stand-in rows per cell, on which the ordinary estimators give the same
figures as on the real rows. So no statistic is written twice.
"""
