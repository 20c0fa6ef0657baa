"""Django's configuration of this app and of its admin site."""

from django.apps import AppConfig
from django.contrib.admin import apps
from django.core import checks
from django.db.backends.signals import connection_created

from patients.db.write_lock import install_fair_locking
from telehealth.deploy_checks import check_deployment


class SiteConfig(AppConfig):
    """SiteConfig registers the deployment checks, and the fair use of SQLite's write lock."""

    name = "telehealth"
    default = True

    def ready(self) -> None:
        checks.register(check_deployment, checks.Tags.security, deploy=True)
        connection_created.connect(install_fair_locking)


class AdminConfig(apps.AdminConfig):
    """AdminConfig replaces Django's admin site with the one that has the Today page."""

    default = False
    default_site = "telehealth.admin_site.Site"
