"""The forecasting methods. They take arrays, and know nothing of Django or the clock."""

from pathlib import Path

from similarity.kernel_cache import provide_cache

provide_cache(Path(__file__).parent)
