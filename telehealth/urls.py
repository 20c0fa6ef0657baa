"""The site's top-level routes. Each part of the site lists its own."""

from django.conf import settings
from django.contrib import admin
from django.urls import include, path, re_path
from django.views.generic import RedirectView
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerView

from telehealth import health, problems
from telehealth.fhir import routes as fhir

admin.site.site_header = admin.site.site_title = settings.SITE_TITLE

urlpatterns = [
    path("", RedirectView.as_view(pattern_name="review:queue")),
    path("review/", include("telehealth.review.urls")),
    path("healthz", health.healthz),
    path("readyz", health.readyz),
    path("metrics", health.metrics),
    path("admin/", admin.site.urls),
    path("api/schema/", SpectacularAPIView.as_view(), name="schema"),
    path("api/docs/", SpectacularSwaggerView.as_view(), name="docs"),
    path("api/v1/", include("patients.api.urls")),
    path("api/v1/", include("forecasting.api.urls")),
    re_path(r"^api/v1/", problems.no_such_route),
    path("fhir/", include(fhir.urlpatterns)),
    # Clients send Bundles to the base with no slash too, and a redirect would lose the body.
    path("fhir", fhir.Bundles.as_view(schema=None)),
    re_path(r"^fhir/", fhir.no_such_route),
]

handler400 = problems.bad_request
handler500 = problems.server_error
