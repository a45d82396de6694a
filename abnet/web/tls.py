"""Whom a participant trusts to be a peer, and the certificate that it shows itself."""

import hashlib
import logging
import re
import ssl
import time
from datetime import UTC, datetime
from pathlib import Path

from abnet.base import limits
from abnet.base.errors import InputError
from abnet.web.clocks import RENEW
from abnet.web.config import COORDINATOR, ClientConfig

log = logging.getLogger("abnet.service")
_MEMBER = "abnet member "


def issuer_name(identity: str) -> str:
    """Return the issuer's name in the certificates that a member issues to itself."""
    return _MEMBER + hashlib.sha256(identity.encode()).hexdigest()[:32]


def read_certificates(path: Path) -> list[bytes]:
    """Return the certificates of a PEM file, in DER form."""
    try:
        text = path.read_text("ascii", "ignore")
        blocks = re.findall("-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", text, re.DOTALL)
        found = list(map(ssl.PEM_cert_to_DER_cert, blocks))
        if found:
            return found
    except OSError as error:
        raise InputError(f"Cannot read the certificate {path}: {error.strerror}.") from None
    except ValueError:
        pass
    raise InputError(f"{path} holds no certificate in the PEM form. Convert it with openssl x509 -inform der.")


def trust(config: ClientConfig, folder: Path, name: str) -> ssl.SSLContext:
    """Return the TLS context for dialling a peer.

    Its own identity vouches for it, and so may an institution, but never another member.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    peer = config.peers.get(name)
    # Python's versions differ in these. An intermediate may be the `ca`, and so may a root without extensions.
    context.verify_flags = (context.verify_flags | ssl.VERIFY_X509_PARTIAL_CHAIN) & ~ssl.VERIFY_X509_STRICT
    listed = read_certificates(folder / config.ca) if config.ca else []
    institutions = [der for der in listed if _MEMBER.encode() not in der]
    own = [der for der in listed if peer and issuer_name(peer.identity).encode() in der]
    if config.proxy_ca and name == COORDINATOR:  # On a direct edge, the proxy would see the seeds of the masks.
        _add_issuers(context, read_certificates(folder / config.proxy_ca), folder / config.proxy_ca)
    if not config.ca or (peer and peer.certified_as and not institutions):
        context.load_default_certs()
    _add_issuers(context, [*own, *institutions], folder / str(config.ca))
    return context


def _add_issuers(context: ssl.SSLContext, issuers: list[bytes], path: Path) -> None:
    try:
        for der in issuers:
            context.load_verify_locations(cadata=der)
    except ssl.SSLError:
        raise InputError(f"{path} holds a damaged certificate.") from None


def check_pair(certificate: Path, key: Path) -> float:
    """Check that a key goes with its certificate, and return when that expires, in seconds since 1970."""
    from cryptography import x509

    def refuse_passphrase() -> str:
        raise InputError(
            f"The key {key} has a passphrase, which a service has nobody to ask for. Write it without one, with "
            "openssl pkey -in OLD -out NEW, and keep that file private."
        )

    leaf = read_certificates(certificate)[0]
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, refuse_passphrase)
    except ssl.SSLError as error:
        fault = "is not the key of" if "MISMATCH" in str(error.reason) else "is not a key in the PEM form for"
        raise InputError(f"{key} {fault} the certificate {certificate}.") from None
    except OSError as error:
        raise InputError(f"Cannot read the key {key}: {error.strerror}.") from None
    parsed = x509.load_der_x509_certificate(leaf)
    if parsed.not_valid_before_utc.timestamp() > time.time():
        log.warning(
            "%s",
            f"The certificate {certificate} is valid only from {parsed.not_valid_before_utc:%Y-%m-%d}, so a clock is "
            f"wrong or was when it was made. Set this machine's clock right, then {RENEW}.",
        )
    return parsed.not_valid_after_utc.timestamp()


def expiry_notice(owner: str, expires: float | None) -> str | None:
    """Return a warning if a certificate has expired or soon will."""
    if expires is None or expires - time.time() > limits.CERTIFICATE_WARNING_DAYS * 86400:
        return None
    return (
        f"The certificate of {owner} {'expired' if expires < time.time() else 'expires'} on "
        f"{datetime.fromtimestamp(expires, UTC):%Y-%m-%d}. If the clock is right, {RENEW}."
    )
