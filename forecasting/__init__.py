"""What will happen: forecasting methods, the nightly run, and their API."""

import telehealth_released

telehealth_released.install()
