"""Who is monitored, what was measured, who may see it, and who needs attention."""

from patients import compat

compat.install()
