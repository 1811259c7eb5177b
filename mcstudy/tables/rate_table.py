"""Moved to display/decimals.py and tables/factor_table.py."""

from mcstudy.display.decimals import decimals as decimals
