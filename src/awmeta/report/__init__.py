"""The report: one HTML file that needs no network."""

from .workbook import write_workbook
from .writing import write_check_report, write_report

__all__ = ["write_check_report", "write_report", "write_workbook"]
