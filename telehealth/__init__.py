"""The site: settings, routes, the command, the error format and the demo."""

import telehealth_released

telehealth_released.install()
