"""What each role may call."""

from typing import Any, cast

from django.contrib.auth.models import User
from rest_framework import permissions
from rest_framework.request import Request

from patients.security.roles import is_gateway


class RolePermission(permissions.IsAuthenticated):
    """A gateway may only POST, and only to views that say they take uploads."""

    message = "This token can only upload."

    def has_permission(self, request: Request, view: Any) -> bool:
        if not super().has_permission(request, view):
            return False
        is_upload = request.method == "POST" and getattr(view, "takes_uploads", False)
        return is_upload or not is_gateway(cast(User, request.user))
