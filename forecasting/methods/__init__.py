"""Arrays in, forecasts out. Nothing here knows about Django or the clock."""

from pathlib import Path

from forecasting.methods.kernel_cache import provide_cache

provide_cache(Path(__file__).parent)
