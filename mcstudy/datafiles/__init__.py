"""One reader for users' data files: CSV, TSV, workbooks and Parquet, as people save them."""

from mcstudy.datafiles.arrivals import ArrivalTimes
from mcstudy.datafiles.dialect import Dialect
from mcstudy.datafiles.reader import DataFile, read_cells, read_data

__all__ = ["ArrivalTimes", "DataFile", "Dialect", "read_cells", "read_data"]
