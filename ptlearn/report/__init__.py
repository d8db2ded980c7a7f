"""A run as one page that a clinician can read, and the page's figures and tables."""

from ptlearn.report.page import figures, write_report
from ptlearn.report.tabulation import tables

__all__ = ["figures", "tables", "write_report"]
