"""Whom a participant trusts to be a peer."""

import hashlib
import re
import ssl
from pathlib import Path

from abnet.base.errors import InputError
from abnet_service.config import ClientConfig

_MEMBER = "abnet member "


def issuer_name(identity: str) -> str:
    """Of the certificates that a member issues to itself."""
    return _MEMBER + hashlib.sha256(identity.encode()).hexdigest()[:32]


def read_certificates(path: Path) -> list[bytes]:
    """As DER."""
    try:
        text = path.read_text("ascii", "ignore")
        blocks = re.findall("-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", text, re.DOTALL)
        if found := list(map(ssl.PEM_cert_to_DER_cert, blocks)):
            return found
    except OSError as error:
        raise InputError(f"Cannot read the certificate {path}: {error.strerror}.") from None
    except ValueError:
        pass
    raise InputError(f"{path} holds no certificate in the PEM form. Convert it with openssl x509 -inform der.")


def trust(config: ClientConfig, folder: Path, name: str) -> ssl.SSLContext:
    """A peer's own identity vouches for it, and so may an institution. Another member never does."""
    context, peer = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), config.peers.get(name)
    listed = read_certificates(folder / config.ca) if config.ca else []
    institutions = [der for der in listed if _MEMBER.encode() not in der]
    own = [der for der in listed if peer and issuer_name(peer.identity).encode() in der]
    if not config.ca or (peer and peer.certified_as and not institutions):
        context.load_default_certs()
    try:
        for der in (*own, *institutions):
            context.load_verify_locations(cadata=der)
    except ssl.SSLError:
        raise InputError(f"{folder / str(config.ca)} holds a damaged certificate.") from None
    return context
