"""Store a night's precedents as references into `Donor` rows, and read them back.

A precedent is a past stretch of days whose trend was like the patient's. A Donor row is a copy of
one patient's daily means, and a reference is that row's key and the day at which the stretch
starts in it. No days are copied into a forecast, so erasing a donor erases their precedents.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from forecasting.methods.daily.calibration import stack
from forecasting.methods.daily.precedents import FoundPrecedents, precedent_shape
from forecasting.models import Donor, Forecast
from forecasting.storage.compact import pack_arrays

# No donor has this key. It fills the places for which there is no precedent.
_NOBODY = 0
_FIGURES = ("differences", "similarities", "likenesses", "future_days")


def pack_precedents(found: Sequence[FoundPrecedents], donors: Mapping[int, Donor]) -> list[bytes]:
    """Return the stored value of `Forecast.precedents` for each patient. `donors` is by owner."""
    # Each array is (patients, precedents). An owner is the patient whom a precedent comes from.
    arrays = stack([vars(each) for each in found])
    owners, places = np.unique(arrays["owners"], return_inverse=True)
    # A lender who was erased after the library had been built has no donor row.
    rows = [donors.get(owner) for owner in owners.tolist()]
    keys = np.array([row.pk if row else _NOBODY for row in rows])[places]
    first_days = np.array([row.first_day.toordinal() if row else 0 for row in rows])[places]
    columns = {"donors": keys, "starts": arrays["first_days"] - first_days}
    columns |= {name: arrays[name] for name in _FIGURES}
    return pack_arrays({name: np.where(keys == _NOBODY, 0, each) for name, each in columns.items()})


def stored_precedents(wmm: Forecast) -> Iterator[dict[str, Any]]:
    """Yield the precedents of a forecast by `wmm`, the wavelet method, which alone stores them.

    Each is a dict like those in `Forecast.similar`, with its `difference` from the patient's trend.
    They hold other patients' keys and dates. Show them only through `storage.similar`.
    """
    stored, settings = wmm.precedents, wmm.run.settings
    donors = Donor.objects.in_bulk(stored["donors"])
    for place, key in enumerate(stored["donors"]):
        donor, start = donors.get(key), stored["starts"][place]
        if donor is None:
            continue
        days = settings["template_days"], settings["horizon_days"], stored["future_days"][place]
        yield {
            "owner": donor.owner,
            "first_day": (donor.first_day + timedelta(start)).isoformat(),
            "shape": precedent_shape(donor.means, start, *days),
            "similarity": stored["similarities"][place],
            "likeness": stored["likenesses"][place],
            "difference": stored["differences"][place],
        }
