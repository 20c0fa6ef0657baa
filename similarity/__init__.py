"""Find stretches of time series that have a similar shape.

Start with `library`. Everything here takes and returns arrays, with time along the last axis.
"""

from pathlib import Path

from similarity.kernel_cache import provide_cache

provide_cache(Path(__file__).parent)
