"""The least that Django can do for a request: one view, no middleware and no database."""

from django.core.wsgi import get_wsgi_application
from django.http import JsonResponse
from django.urls import path

SECRET_KEY, ALLOWED_HOSTS, ROOT_URLCONF = "unused", ["127.0.0.1"], __name__
urlpatterns = [path("", lambda request: JsonResponse({"status": "alive"}))]
application = get_wsgi_application()
