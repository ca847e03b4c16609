"""Checks for your own processes and schemes."""

from corrmodels.testing._check import check_process
from corrmodels.testing._subject import ProcessCheckError

__all__ = ["ProcessCheckError", "check_process"]
