"""This module asks for a one-time code after the password, and sets up the authenticator app.

django-otp checks the codes, and accepts each only once. A wrong code counts towards the same
lockout as a wrong password.
"""

from base64 import b32encode
from textwrap import wrap

import segno
from axes.handlers.proxy import AxesProxyHandler
from django import forms
from django.contrib import messages
from django.contrib.auth.models import User
from django.contrib.auth.signals import user_login_failed
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.cache import never_cache
from django.views.decorators.debug import sensitive_post_parameters
from django_otp.plugins.otp_static.models import StaticDevice, StaticToken
from django_otp.plugins.otp_totp.models import TOTPDevice

from patients.models import AccessRecord
from patients.security.account_log import Actor, log_event
from telehealth.accounts.pending import (
    PendingLogin,
    continue_login,
    find_pending,
    log_refusal,
    needs_code,
)

RECOVERY_CODES = 10


class CodeForm(forms.Form):
    code = forms.CharField(
        max_length=32,
        widget=forms.TextInput({"autocomplete": "one-time-code", "autofocus": True}),
    )

    def clean_code(self) -> str:
        """Return the code without the spaces in which apps show it."""
        return "".join(self.cleaned_data["code"].split()).lower()


@never_cache
@sensitive_post_parameters()
def code_page(request: HttpRequest) -> HttpResponse:
    """Ask for a code from the user's app. Somebody who has no app yet sets one up here."""
    found = find_pending(request)
    if found is None:
        return redirect("review:login")
    pending, user = found
    if not needs_code(pending):
        return continue_login(request, pending, user)

    has_app = TOTPDevice.objects.filter(user=user, confirmed=True).exists()
    new_device = None if has_app else _device_being_set_up(request, pending, user)
    form = CodeForm(request.POST if request.method == "POST" else None)
    if form.is_valid():
        if _is_accepted(request, user, form.cleaned_data["code"], new_device):
            pending.has_given_code = True
            if new_device is None:
                return continue_login(request, pending, user)
            pending.save(request)
            codes = _finish_setting_up(request, user, new_device)
            return render(request, "accounts/recovery_codes.html", {"codes": codes})
        form.add_error("code", "That code is wrong, or has been used. Wait for the app's next one.")

    context: dict[str, object] = {"form": form}
    if new_device:
        context["qr_code"] = segno.make(new_device.config_url).svg_data_uri(scale=4, light="white")
        context["key"] = " ".join(wrap(b32encode(new_device.bin_key).decode(), 4))
    return render(request, "accounts/code.html", context)


def _device_being_set_up(request: HttpRequest, pending: PendingLogin, user: User) -> TOTPDevice:
    """Return this login's own new device.

    Each login gets a new secret, since an earlier one may have been shown to a thief who had the
    password.
    """
    unconfirmed = TOTPDevice.objects.filter(user=user, confirmed=False)
    device = unconfirmed.filter(pk=pending.new_device_id).first()
    if device is None:
        unconfirmed.delete()
        device = TOTPDevice.objects.create(user=user, name="Authenticator app", confirmed=False)
        pending.new_device_id = device.pk
        pending.save(request)
    return device


def _is_accepted(
    request: HttpRequest, user: User, code: str, new_device: TOTPDevice | None
) -> bool:
    """Return whether the code is right, and count it towards the lockout if it is not."""
    credentials = {"username": user.get_username()}
    is_locked = not AxesProxyHandler.is_allowed(request, credentials)
    if not is_locked and (
        _use_app_code(user, code, new_device) or _use_recovery_code(request, user, code)
    ):
        return True
    user_login_failed.send(__name__, credentials=credentials, request=request)
    log_refusal(request, user, "Locked after too many failures." if is_locked else "Wrong code.")
    return False


@transaction.atomic
def _use_app_code(user: User, code: str, new_device: TOTPDevice | None) -> bool:
    # The lock keeps two requests from both using one code.
    devices = TOTPDevice.objects.filter(user=user).select_for_update()
    devices = devices.filter(pk=new_device.pk) if new_device else devices.filter(confirmed=True)
    return any(device.verify_token(code) for device in devices)


@transaction.atomic
def _use_recovery_code(request: HttpRequest, user: User, code: str) -> bool:
    """Return whether the code is one of the user's recovery codes, which it then uses up."""
    device = StaticDevice.objects.filter(user=user).select_for_update().first()
    if not (device and device.verify_token(code)):
        return False
    left = device.token_set.count()
    detail = f"Used a recovery code, which leaves {left}."
    log_event(Actor.of(request, user), AccessRecord.Action.ACCOUNT, user, detail)
    advice = "If you have lost your app, ask the site's operator to reset it."
    messages.warning(request, f"Recovery codes left: {left}. {advice}")
    return True


@transaction.atomic
def _finish_setting_up(request: HttpRequest, user: User, device: TOTPDevice) -> list[str]:
    """Confirm the new device, and return new recovery codes."""
    TOTPDevice.objects.filter(pk=device.pk).update(confirmed=True)
    StaticDevice.objects.filter(user=user).delete()
    recovery = StaticDevice.objects.create(user=user, name="Recovery codes")
    codes = [StaticToken.random_token() for _ in range(RECOVERY_CODES)]
    StaticToken.objects.bulk_create(StaticToken(device=recovery, token=code) for code in codes)
    log_event(Actor.of(request, user), AccessRecord.Action.ACCOUNT, user, "Set up a second factor.")
    return codes
