"""This installation of abnet as a wheel, so that a project's image needs neither a checkout nor a published release."""

import base64
import hashlib
import io
import zipfile
from importlib.metadata import distribution
from importlib.util import find_spec
from pathlib import Path

from abnet.base import __version__
from abnet.web.own_code import PACKAGES

WHEEL = f"abnet-{__version__}-py3-none-any.whl"
_INFO = f"abnet-{__version__}.dist-info"


def _source_files() -> dict[str, bytes]:
    files = {}
    for package in PACKAGES:
        spec = find_spec(package)
        assert spec is not None and spec.origin is not None
        folder = Path(spec.origin).parent
        for path in sorted(folder.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                files[path.relative_to(folder.parent).as_posix()] = path.read_bytes()
    return files


def _record_line(name: str, content: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
    return f"{name},sha256={digest},{len(content)}\n"


def wheel() -> bytes:
    """Return the wheel. Its files carry no dates, so the same abnet gives the same bytes and no new image."""
    installed = distribution("abnet")
    files = _source_files()
    for name in ("METADATA", "WHEEL", "entry_points.txt"):
        files[f"{_INFO}/{name}"] = (installed.read_text(name) or "").encode()
    record = "".join(_record_line(name, content) for name, content in files.items()) + f"{_INFO}/RECORD,,\n"
    files[f"{_INFO}/RECORD"] = record.encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
