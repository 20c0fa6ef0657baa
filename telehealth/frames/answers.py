"""Gather results in one DataFrame, in which a patient with no result has a row that says why."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from telehealth.frames.checks import TooLittleDataError

Row = dict[str, Any]


def table(rows: Sequence[Row] | Sequence[pd.DataFrame], columns: Sequence[str]) -> pd.DataFrame:
    """Return the rows as a frame. A row with a `reason` has no result; raise if none has one."""
    if not rows:
        raise TooLittleDataError("Nothing was measured: every value is empty.")
    whole = pd.DataFrame(rows) if isinstance(rows[0], dict) else pd.concat(rows, ignore_index=True)
    whole = whole.reindex(columns=[*columns, "reason"]).astype({"reason": "str"})
    if whole["reason"].notna().all():
        first = whole.iloc[0]
        about = ", ".join(str(first[name]) for name in columns[:2])
        raise TooLittleDataError(f"No answer for anyone. {about}: {first['reason']}")
    return whole
