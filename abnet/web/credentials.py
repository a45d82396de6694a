"""Bearer tokens. A service keeps only the digests of those that it accepts."""

import hashlib
import re
import secrets
from pathlib import Path

from abnet.base.errors import InputError

CLAIM = "Abnet-Agent"
"""The header in which an agent says who it is. That proves nothing, and serves only to explain a refusal."""


def new_token() -> str:
    return secrets.token_hex(32)


def digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def key_name(token_digest: str) -> str:
    """Return the part of a digest by which a site tells one operator's token from another."""
    return token_digest[:32]


def bearer(token: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}"}


def checked_token(token: str, where: str) -> str:
    if not re.fullmatch(r"[\w.~+/=-]{16,}", token, re.ASCII):
        raise InputError(
            f"{where} does not hold a credential of at least 16 letters and digits. abnet init or join makes them."
        )
    return token


def read_token(path: Path) -> str:
    try:
        return checked_token(path.read_text("utf-8-sig", "replace").strip(), str(path))
    except OSError as error:
        raise InputError(
            f"Cannot read the credential {path}: {error.strerror}. abnet init or abnet keygen makes it."
        ) from None
