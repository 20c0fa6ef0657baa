"""The WSGI application, for `telehealth serve` or any other WSGI server."""

import os

from django.core.wsgi import get_wsgi_application

from telehealth.server.chunked import with_chunked_bodies

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "telehealth.settings")
application = with_chunked_bodies(get_wsgi_application())
