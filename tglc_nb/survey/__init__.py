"""Every star of whole CCDs and sectors, tile by tile on Dask, as a Parquet dataset."""

from .demo import write_demo_ffis
from .reader import Survey, open_survey
from .run import run_survey
from .straps import StrapCalibration, calibrate_straps, combine_straps

__all__ = [
    "StrapCalibration",
    "Survey",
    "calibrate_straps",
    "combine_straps",
    "open_survey",
    "run_survey",
    "write_demo_ffis",
]
