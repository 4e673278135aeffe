"""A record's large arrays go into a private tag, because XML parsers refuse long texts."""

import base64
from collections.abc import Iterator
from typing import Any

from napari_tvdeblur._files.stored_psfs import VALUES_KEY

ARRAYS_TAG = 65431
_SPAN_KEY = "span_in_tag"
_LONGEST = 50_000  # characters that the arrays may take up in the XML


def moved_out(record: dict[str, Any]) -> bytes:
    """Take the values out of the `record` if they are many, and return the content of the tag."""
    arrays = [each for own in _records(record) for each in own.get("psf", ()) if VALUES_KEY in each]
    content = bytearray()
    for array in arrays if sum(len(each[VALUES_KEY]) for each in arrays) > _LONGEST else ():
        start = len(content)
        content += base64.b64decode(array.pop(VALUES_KEY))
        array[_SPAN_KEY] = [start, len(content)]
    return bytes(content)


def put_back(record: dict[str, Any], content: bytes | None) -> None:
    """A program that copies the XML but not the tag leaves a record without PSFs."""
    for own in _records(record):
        for array in (each for each in own.get("psf", ()) if _SPAN_KEY in each):
            if content:
                array[VALUES_KEY] = base64.b64encode(content[slice(*array.pop(_SPAN_KEY))]).decode()
            else:
                own["psf"] = []


def _records(record: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield record
    yield from record.get("channels", ())
