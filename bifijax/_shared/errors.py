"""The exceptions raised when a run, rather than an argument, is at fault."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


class RunError(ValueError, RuntimeError):
    """A model failed at an input. The message gives the cause and the remedy."""


class SweepError(RunError):
    """Some rows of a sweep failed.

    Attributes:
        failures: the cause for each failed row.
        inputs: z for each failed row.
        outputs: the whole sweep with NaN in the failed rows, or None if no row gave a result.
    """

    def __init__(
        self,
        message: str,
        failures: Mapping[int, str] | None = None,
        inputs: Mapping[int, Any] | None = None,
        outputs: Any = None,
    ) -> None:
        super().__init__(message)
        self.failures = dict(failures or {})
        self.inputs = dict(inputs or {})
        self.outputs = outputs


class TooLarge(ValueError):
    """Work that the device's memory cannot hold."""
