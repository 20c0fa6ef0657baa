"""These routes tell callers who they are, and renew their token. Gateways may use them too."""

from typing import Any, cast

from django.contrib.auth.models import User
from drf_spectacular.utils import extend_schema
from rest_framework import serializers, status
from rest_framework.exceptions import AuthenticationFailed
from rest_framework.permissions import IsAuthenticated
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from patients.models import CareTeam
from patients.security.account_log import Actor
from patients.security.api_tokens import TokenRevokedError, renew_token
from patients.security.roles import role_names


class MeSerializer(serializers.Serializer):
    name = serializers.CharField()
    roles = serializers.ListField(
        child=serializers.CharField(), help_text="clinician, steward, gateway or superuser."
    )
    teams = serializers.ListField(child=serializers.CharField())
    token_expires_at = serializers.DateTimeField(allow_null=True)


class NewTokenSerializer(serializers.Serializer):
    token = serializers.CharField(help_text="It is shown only this once.")
    expires_at = serializers.DateTimeField()


class Me(APIView):
    """The caller's name, roles and care teams, and when this token expires."""

    permission_classes = [IsAuthenticated]

    @extend_schema(responses=MeSerializer)
    def get(self, request: Request) -> Response:
        user, token = cast(User, request.user), cast(Any, request.auth)
        me = {
            "name": user.get_username(),
            "roles": role_names(user),
            "teams": CareTeam.objects.visible_to(user).values_list("name", flat=True),
            "token_expires_at": token.expiry,
        }
        return Response(MeSerializer(me).data)


class MyTokens(APIView):
    """Issue a further token to the caller. The one that was sent stays valid until it expires.

    Revoking either of them revokes both.
    """

    permission_classes = [IsAuthenticated]

    @extend_schema(request=None, responses={201: NewTokenSerializer})
    def post(self, request: Request) -> Response:
        try:
            token = renew_token(request.auth, actor=Actor.of(request))
        except TokenRevokedError:
            raise AuthenticationFailed("Invalid token.") from None
        body = NewTokenSerializer({"token": token.secret, "expires_at": token.expires_at}).data
        return Response(body, status.HTTP_201_CREATED, headers={"Cache-Control": "no-store"})
