"""Checks for your own processes and schemes."""

from corrmodels.testing.check import check_process
from corrmodels.testing.subject import ProcessCheckError

__all__ = ["ProcessCheckError", "check_process"]
