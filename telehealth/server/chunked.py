"""Accept request bodies that are sent with `Transfer-Encoding: chunked`.

Django would treat a body with no Content-Length as empty.
"""

import io
from collections.abc import Iterable
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NoReturn
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from django.conf import settings
from django.core.exceptions import BadRequest, RequestDataTooBig

_BLOCK_BYTES = 2**16


def with_chunked_bodies(application: WSGIApplication) -> WSGIApplication:
    """Wrap an application so that a chunked body is collected first, and passed with its length."""

    def call(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if "chunked" not in environ.get("HTTP_TRANSFER_ENCODING", "").lower():
            return application(environ, start_response)
        with SpooledTemporaryFile(settings.FILE_UPLOAD_MAX_MEMORY_SIZE) as copy:
            try:
                length = _collect(environ, copy)
                environ |= {"wsgi.input": copy, "CONTENT_LENGTH": str(length)}
            # The OSError is that of a full disk.
            except (BadRequest, RequestDataTooBig, OSError) as error:
                environ |= {"wsgi.input": _Refused(error), "CONTENT_LENGTH": "1"}
            return application(environ, start_response)

    return call


class _Refused(io.RawIOBase):
    """A _Refused body raises its error when read, so that each route answers in its own format."""

    def __init__(self, error: Exception) -> None:
        self._error = error

    def readinto(self, buffer: Any) -> NoReturn:
        raise self._error


def _collect(environ: WSGIEnvironment, copy: IO[bytes]) -> int:
    """Copy the body, within the size limits of any other request, and return its length."""
    if not environ.get("wsgi.input_terminated"):
        raise BadRequest("This server does not decode chunks.")
    limit = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
    if environ.get("CONTENT_TYPE", "").lower().startswith("multipart/form-data"):
        limit += settings.MAX_UPLOAD_BYTES
    length = 0
    while block := _read_block(environ["wsgi.input"]):
        length += copy.write(block)
        if length > limit:
            raise RequestDataTooBig
    copy.seek(0)
    return length


def _read_block(body: IO[bytes]) -> bytes:
    try:
        return body.read(_BLOCK_BYTES)
    # Each server has errors of its own for a body that breaks off or is badly framed.
    except Exception as error:
        raise BadRequest("The body's chunks are broken.") from error
