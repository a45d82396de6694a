"""A member's keys, and the one public line that stands for them.

A P-256 key vouches for the member's TLS certificates. With an X25519 key, any two members derive the secrets that they
share, by HKDF, from each other's identities alone.
"""

import base64
import hashlib
import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, NamedTuple

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, x25519
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from pydantic import AfterValidator

from abnet.base.errors import InputError
from abnet.web.credentials import digest, new_token, read_token

KEY_FILE = "identity.key"
_PREFIX = "abnet1-"


class Identity(NamedTuple):
    """The public half of a member's keys, written as one line with a checksum."""

    signing: bytes
    exchange: bytes
    token_digest: bytes

    def __str__(self) -> str:
        body = b"".join(self)
        return _PREFIX + base64.b32encode(body + hashlib.sha256(body).digest()[:3]).decode().lower()

    @classmethod
    def of(cls, line: str) -> "Identity":
        """Read an identity's line. The checksum finds one that was cut or mistyped on its way."""
        line = "".join(line.split())
        try:
            body = base64.b32decode(line.removeprefix(_PREFIX).upper())
            found = cls(body[:33], body[33:65], body[65:97])
            if str(found) == line and found.signing_key:
                x25519.X25519PrivateKey.generate().exchange(x25519.X25519PublicKey.from_public_bytes(found.exchange))
                return found
        except ValueError:
            pass
        raise ValueError("this is not a whole identity. Paste the line that abnet keygen prints")

    @property
    def signing_key(self) -> ec.EllipticCurvePublicKey:
        return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), self.signing)


IdentityLine = Annotated[str, AfterValidator(lambda line: str(Identity.of(line)))]


@dataclass(frozen=True)
class Keys:
    """A member's secrets."""

    signing: ec.EllipticCurvePrivateKey
    exchange: x25519.X25519PrivateKey
    token: str
    """An operator's for the coordinator's routes, or a site's for its own agent's."""

    @classmethod
    def new(cls, token: str | None = None) -> "Keys":
        return cls(ec.generate_private_key(ec.SECP256R1()), x25519.X25519PrivateKey.generate(), token or new_token())

    @classmethod
    def load(cls, folder: Path) -> "Keys":
        """Read the keys that `abnet keygen` wrote in a folder."""
        path = folder / KEY_FILE
        if not path.exists():
            raise InputError(f"{folder} holds no keys. Run abnet keygen {folder}, and put its line in network.toml.")
        try:
            blocks = re.findall(rb"-----BEGIN.*?-----END[^-]*-----", path.read_bytes(), re.DOTALL)
            signing, exchange = (serialization.load_pem_private_key(block, None) for block in blocks)
            if isinstance(signing, ec.EllipticCurvePrivateKey) and isinstance(exchange, x25519.X25519PrivateKey):
                return cls(signing, exchange, read_token(folder / "token"))
        except (ValueError, TypeError):
            pass
        raise InputError(f"{path} is damaged. Restore it, or make new keys with abnet keygen --force.")

    def files(self) -> dict[str, bytes]:
        return {"token": f"{self.token}\n".encode(), KEY_FILE: as_pem(self.signing) + as_pem(self.exchange)}

    @cached_property
    def identity(self) -> str:
        point = self.signing.public_key().public_bytes(
            serialization.Encoding.X962, serialization.PublicFormat.CompressedPoint
        )
        return str(Identity(point, self.exchange.public_key().public_bytes_raw(), bytes.fromhex(digest(self.token))))

    def shared_with(self, identity: str, *purpose: str) -> bytes:
        """Derive a secret for some purpose. The holder of that identity derives the same, and nobody else can."""
        secret = self.exchange.exchange(x25519.X25519PublicKey.from_public_bytes(Identity.of(identity).exchange))
        label = json.dumps(["abnet", *purpose, *sorted([self.identity, identity])]).encode()
        return HKDF(hashes.SHA256(), 32, None, label).derive(secret)


def as_pem(key: ec.EllipticCurvePrivateKey | x25519.X25519PrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
