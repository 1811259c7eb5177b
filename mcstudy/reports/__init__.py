"""The HTML report. The folder is not called `report`, which would hide the function `mcstudy.report`."""
