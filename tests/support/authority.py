"""An institution's certificates, made with the openssl command as an administrator would."""

import shutil
import subprocess

import pytest


def openssl(folder, words):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    subprocess.run(["openssl", *words.split()], cwd=folder, check=True, capture_output=True)


def certify(folder, name, issuer=None, host=None, days=365):
    """Writes NAME.crt and NAME.key: a root, an intermediate, or with `host` a server's."""
    words = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -days {days}"
    words += f" -CA {issuer}.crt -CAkey {issuer}.key" if issuer else ""
    words += f" -addext subjectAltName={host} -addext basicConstraints=CA:FALSE" if host else ""
    openssl(folder, f"{words} -keyout {name}.key -out {name}.crt")
    return {"certificate": str(folder / f"{name}.crt"), "key": str(folder / f"{name}.key")}
