"""The fields by which a row under way says how far its step or its stage of cooling has come."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ..engine.pace import StepPosition

_MOST_FACTORS = 176  # of the longest series in engine/chebyshev.py

STAGE_FIELDS: list[tuple] = [("midway_done", "<i8"), ("factors_left", "<i8")]
WORKING_FIELDS: list[tuple] = [("midway_time", "<f8"), ("factors", "<c16", (_MOST_FACTORS, 2))]
SINCE = {name: 2 for name, *_ in STAGE_FIELDS + WORKING_FIELDS}


def recalled(rows: np.ndarray) -> "StepPosition":
    from ..engine.pace import StepPosition

    row = rows[0]
    if not row["midway_done"]:
        return StepPosition()
    return StepPosition(
        int(row["midway_done"]), float(row["midway_time"]), row["factors"][: row["factors_left"]].copy()
    )


def note(rows: np.ndarray, within: "StepPosition") -> None:
    rows["midway_done"], rows["midway_time"], rows["factors_left"] = within.done, within.time, len(within.factors)
    rows["factors"][:, : len(within.factors)] = within.factors
