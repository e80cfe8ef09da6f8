"""The HTML report, which is one file that needs no network, and the Excel workbook."""

from .workbook import write_workbook
from .writing import write_check_report, write_report

__all__ = ["write_check_report", "write_report", "write_workbook"]
