"""TLS with no shared authority: each member's identity vouches for that member's own certificate, and for no other."""

import ipaddress
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from abnet.web.addresses import is_ip
from abnet.web.identity import Identity, Keys, as_pem
from abnet.web.tls import issuer_name

VALID_DAYS = 825
"""The longest that Apple's browsers accept."""
_BACKDATED = timedelta(days=30)
"""A certificate is valid this long before it is made, so that a clock that is days off locks nobody out."""
_ALWAYS = (datetime(1970, 1, 2, tzinfo=UTC), datetime(9999, 12, 30, tzinfo=UTC))
"""An identity has no dates, so its root certificate does not depend on any clock."""


def trust_anchor(identity: str) -> bytes:
    """Return an identity as a root certificate, the only form in which TLS libraries take a key to trust.

    They ignore a root's own signature (RFC 5280, 6.1), so any key may make it.
    """
    signing_only = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
    builder = (
        _builder(issuer_name(identity), Identity.of(identity).signing_key, identity, _ALWAYS)
        .add_extension(x509.BasicConstraints(True, 0), critical=True)
        .add_extension(signing_only, critical=True)
    )
    return builder.sign(ec.generate_private_key(ec.SECP256R1()), hashes.SHA256()).public_bytes(
        serialization.Encoding.PEM
    )


def issue(keys: Keys, hosts: list[str], days: int = VALID_DAYS) -> tuple[bytes, bytes]:
    """Make a server's certificate and its own key, as PEM."""
    key = ec.generate_private_key(ec.SECP256R1())
    names = [x509.IPAddress(ipaddress.ip_address(h)) if is_ip(h) else x509.DNSName(h) for h in dict.fromkeys(hosts)]
    start = datetime.now(UTC) - _BACKDATED
    builder = (
        _builder(hosts[0][:64], key.public_key(), keys.identity, (start, start + timedelta(days=days)))
        .add_extension(x509.BasicConstraints(False, None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
    )
    return builder.sign(keys.signing, hashes.SHA256()).public_bytes(serialization.Encoding.PEM), as_pem(key)


def is_issued_by_abnet(pem: bytes) -> bool:
    try:
        return x509.load_pem_x509_certificate(pem).issuer.rfc4514_string().startswith("CN=abnet ")
    except ValueError:
        return True  # Whatever it was, it serves no more.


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
