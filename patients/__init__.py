"""Who is monitored, what was measured, who may see it, and who needs attention."""

import telehealth_released

telehealth_released.install()
