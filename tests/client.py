"""A client of the real server, with a token and cookies."""

import http.client
import re
import time
from http.cookies import SimpleCookie
from urllib.parse import urlencode


class Client:
    def __init__(self, url: str, token: str) -> None:
        self._cookies = SimpleCookie()
        self._host = url.removeprefix("http://")
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}

    def call(self, path: str, body: str | None = None) -> tuple[int, float, bytes]:
        """The status, or 0 for no answer; the seconds; and the body."""
        start = time.perf_counter()
        connection = http.client.HTTPConnection(self._host, timeout=120)
        try:
            connection.request("POST" if body else "GET", path, body, self._headers)
            response = connection.getresponse()
            content = response.read()
            for cookie in response.headers.get_all("Set-Cookie", []):
                self._cookies.load(cookie)
            self._headers["Cookie"] = "; ".join(f"{n}={c.value}" for n, c in self._cookies.items())
            return response.status, time.perf_counter() - start, content
        except OSError:
            return 0, time.perf_counter() - start, b""
        finally:
            connection.close()

    def submit(self, path: str, form: dict[str, str]) -> None:
        """Open a page and post its form."""
        secret = re.findall(r'csrfmiddlewaretoken" value="(\w+)', self.call(path)[2].decode())
        self._headers["Content-Type"] = "application/x-www-form-urlencoded"
        self.call(path, urlencode(form | {"csrfmiddlewaretoken": secret[0]}))
        self._headers["Content-Type"] = "application/json"

    def log_in(self, name: str, password: str) -> None:
        self.submit("/admin/login/", {"username": name, "password": password})
