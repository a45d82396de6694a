"""TLS with no shared authority: each member's identity vouches for that member's own certificate, and for no other."""

import ipaddress
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from abnet.web.addresses import is_ip
from abnet.web.identity import Identity, Keys, as_pem
from abnet.web.tls import expiry_notice, issuer_name

VALID_DAYS = 825
"""The longest that Apple's browsers accept."""
_BACKDATED = timedelta(days=30)
"""A certificate is valid this long before it is made, so that a clock that is days off locks nobody out."""
_ALWAYS = (datetime(1970, 1, 2, tzinfo=UTC), datetime(9999, 12, 30, tzinfo=UTC))
"""An identity has no dates, so its root certificate does not depend on any clock."""
_KEY_FORM = (serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)


def trust_anchors(identities: list[str], earlier: bytes) -> bytes:
    """Return a root certificate for each identity. Those among `earlier` are kept, so that a file stays the same."""
    known = {root.public_key().public_bytes(*_KEY_FORM): root for root in _read(earlier) if _is_root(root)}
    roots = [known.get(Identity.of(line).signing_key.public_bytes(*_KEY_FORM)) or _root(line) for line in identities]
    return b"".join(root.public_bytes(serialization.Encoding.PEM) for root in roots)


def _is_root(certificate: x509.Certificate) -> bool:
    return certificate.subject == certificate.issuer and certificate.not_valid_after_utc == _ALWAYS[1]


def _root(identity: str) -> x509.Certificate:
    """Return an identity as a root certificate, the only form in which TLS libraries take a key to trust.

    They ignore a root's own signature (RFC 5280, 6.1), so any key may make it.
    """
    signing_only = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
    builder = (
        _builder(issuer_name(identity), Identity.of(identity).signing_key, identity, _ALWAYS)
        .add_extension(x509.BasicConstraints(True, 0), critical=True)
        .add_extension(signing_only, critical=True)
    )
    return builder.sign(ec.generate_private_key(ec.SECP256R1()), hashes.SHA256())


def issue(keys: Keys, hosts: list[str], days: int = VALID_DAYS) -> tuple[bytes, bytes]:
    """Make a server's certificate and its own key, as PEM."""
    key = ec.generate_private_key(ec.SECP256R1())
    start = datetime.now(UTC) - _BACKDATED
    builder = (
        _builder(hosts[0][:64], key.public_key(), keys.identity, (start, start + timedelta(days=days)))
        .add_extension(x509.BasicConstraints(False, None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(_names(hosts), critical=False)
    )
    return builder.sign(keys.signing, hashes.SHA256()).public_bytes(serialization.Encoding.PEM), as_pem(key)


def _names(hosts: list[str]) -> x509.SubjectAlternativeName:
    names = [x509.IPAddress(ipaddress.ip_address(h)) if is_ip(h) else x509.DNSName(h) for h in dict.fromkeys(hosts)]
    return x509.SubjectAlternativeName(names)


def _read(pem: bytes) -> list[x509.Certificate]:
    with suppress(ValueError):
        return x509.load_pem_x509_certificates(pem)
    return []


def is_someone_elses(pem: bytes) -> bool:
    """Return whether this is a certificate that abnet did not issue, and so must not replace."""
    return any(not first.issuer.rfc4514_string().startswith("CN=abnet ") for first in _read(pem)[:1])


def still_serves(pem: bytes, keys: Keys, hosts: list[str]) -> bool:
    """Return whether these keys issued the certificate for just these hosts, and its end is not near."""
    return any(
        first.issuer == _name(issuer_name(keys.identity))
        and _names(hosts) in [extension.value for extension in first.extensions]
        and not expiry_notice("", first.not_valid_after_utc.timestamp())
        for first in _read(pem)[:1]
    )


def _builder(
    subject: str, key: ec.EllipticCurvePublicKey, issuer: str, dates: tuple[datetime, datetime]
) -> x509.CertificateBuilder:
    start, end = dates
    return (
        x509.CertificateBuilder()
        .subject_name(_name(subject))
        .issuer_name(_name(issuer_name(issuer)))
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(end)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(Identity.of(issuer).signing_key), critical=False
        )
    )


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])
