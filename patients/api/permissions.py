"""This module says which API routes each role may call."""

from typing import Any, cast

from django.contrib.auth.models import User
from rest_framework import permissions
from rest_framework.request import Request

from patients.security.roles import Role, roles_of


class RolePermission(permissions.IsAuthenticated):
    """A gateway may only POST to the views that take uploads, and an auditor may call nothing."""

    message = "This token can only upload."

    def has_permission(self, request: Request, view: Any) -> bool:
        if not super().has_permission(request, view):
            return False
        roles = roles_of(cast(User, request.user))
        if Role.AUDITOR in roles:
            self.message = "An auditor can only read the audit log, in the admin."
            return False
        is_upload = request.method == "POST" and getattr(view, "takes_uploads", False)
        return is_upload or Role.GATEWAY not in roles
