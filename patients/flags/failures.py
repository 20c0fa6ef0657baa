"""Collect the errors of rules, so that one failure stops no other rule or patient."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from django.db import Error as DatabaseError

logger = logging.getLogger(__name__)


@dataclass
class FailedRules:
    """FailedRules logs and lists the rules that raised an error during one piece of work."""

    found: list[tuple[int, str]] = field(default_factory=list)
    """Each patient's key, with what failed in words."""

    def add(self, patient: int, kind: str, error: Exception) -> None:
        logger.error("The rule %s failed on patient row %d", kind, patient, exc_info=error)
        # Only the error's type is kept, because its message may quote a reading.
        self.found.append((patient, f"The rule {kind} failed ({type(error).__name__})."))

    @contextmanager
    def catching(self, patient: int, kind: str) -> Iterator[None]:
        """Record an error in the block. A database error has broken the transaction: raise it."""
        try:
            yield
        except DatabaseError:
            raise
        except Exception as error:
            self.add(patient, kind, error)
