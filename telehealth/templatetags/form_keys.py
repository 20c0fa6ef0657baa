"""Give every form a one-time key, by which `patients.forms.repeats` knows a repeated form.

The settings load this library into all templates, where it takes the place of Django's own
`{% csrf_token %}`. So the admin's stock forms get a key too, and no new form can forget one.
"""

import secrets

from django import template
from django.template.defaulttags import CsrfTokenNode
from django.utils.html import format_html

register = template.Library()


@register.simple_tag(takes_context=True)
def csrf_token(context: template.Context) -> str:
    """Return Django's hidden CSRF input, followed by a hidden input with a new key."""
    return format_html(
        '{}<input type="hidden" name="form_key" value="{}">',
        CsrfTokenNode().render(context),
        secrets.token_hex(12),
    )
