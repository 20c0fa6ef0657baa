"""Read the forms out of a page, and send them as a browser would."""

from dataclasses import dataclass, field
from html.parser import HTMLParser
from urllib.parse import urljoin, urlsplit


@dataclass
class Form:
    client: object
    action: str
    method: str
    values: dict = field(default_factory=dict)
    """What a browser would send if nothing were touched. Each name has a list."""
    controls: dict = field(default_factory=dict)
    """By name, the attributes of each input. A choice also has its `options`."""
    buttons: list = field(default_factory=list)
    """The name and value of each submit button."""

    def data(self, button=None, **changes):
        name, value = button or next(iter(self.buttons), (None, None))
        return self.values | ({name: value} if name else {}) | changes

    def submit(self, button=None, *, follow=True, **changes):
        unknown = changes.keys() - self.controls.keys()
        assert not unknown, f"The form has no {unknown}"
        return self.client.post(self.action, self.data(button, **changes), follow=follow)


class _Parser(HTMLParser):
    def __init__(self, client, address):
        super().__init__()
        self.client, self.address = client, address
        self.forms, self.links = [], []
        self.form = self.open_name = None

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        if tag == "a" and attributes.get("href"):
            self.links.append(urljoin(self.address, attributes["href"]))
        elif tag == "form":
            action = urljoin(self.address, attributes.get("action") or "")
            self.form = Form(self.client, action, attributes.get("method", "get").lower())
            self.forms.append(self.form)
        elif self.form and tag == "option":
            self._option(attributes)
        elif self.form and tag in ("input", "button", "select", "textarea"):
            self._control(tag, attributes)

    def _control(self, tag, attributes):
        name, value = attributes.get("name"), attributes.get("value") or ""
        kind = attributes.get("type", {"button": "submit", "input": "text"}.get(tag, tag))
        if kind == "submit":
            self.form.buttons.append((name, value))
        if not name or kind in ("submit", "button") or "disabled" in attributes:
            return
        control = self.form.controls.setdefault(name, attributes | {"type": kind, "options": []})
        if kind in ("select", "textarea"):
            self.open_name = name
            self.form.values[name] = [""] if kind == "textarea" else []
        elif kind in ("radio", "checkbox"):
            control["options"].append(value or "on")
            if "checked" in attributes:
                self.form.values.setdefault(name, []).append(value or "on")
        elif kind != "file":
            self.form.values.setdefault(name, []).append(value)

    def _option(self, attributes):
        if not self.open_name:
            return
        control, value = self.form.controls[self.open_name], attributes.get("value") or ""
        control["options"].append(value)
        if "multiple" in control:
            self.form.values[self.open_name] += [value] * ("selected" in attributes)
        elif "selected" in attributes or len(control["options"]) == 1:
            self.form.values[self.open_name] = [value]

    def handle_data(self, text):
        if self.open_name and self.form.controls[self.open_name]["type"] == "textarea":
            self.form.values[self.open_name] = [text.removeprefix("\n")]

    def handle_endtag(self, tag):
        if tag in ("select", "textarea"):
            self.open_name = None
        elif tag == "form":
            self.form = None


def parse(response):
    """Return the page's forms that post, and its links within the site."""
    parser = _Parser(response.client, response.wsgi_request.get_full_path())
    parser.feed(response.text)
    links = [link.partition("#")[0] for link in parser.links if not urlsplit(link).scheme]
    return [form for form in parser.forms if form.method == "post"], links


def form_of(response, having=None, **hidden):
    """Return the first form with a control of this name, and with these values."""
    for form in parse(response)[0]:
        fits = all(form.values.get(name) == [str(value)] for name, value in hidden.items())
        if fits and (having is None or having in form.controls):
            return form
    raise AssertionError(f"The page has no form with {having or hidden}")
