"""Secrets and TLS contexts. No message from here holds a secret."""

import os
import ssl

from drivers.errors import SetupError
from drivers.settings import Secret, TlsSettings

_LONGEST_SECRET = 4096


def reveal(secret: Secret) -> str:
    if secret.file is None:
        place, text = f"the variable {secret.env}", os.environ.get(secret.env or "", "")
    else:
        place = str(secret.file)
        try:
            with secret.file.open(encoding="utf-8-sig") as file:
                text = file.read(_LONGEST_SECRET)
        except OSError as error:
            raise SetupError(f"{place} cannot be read: {error.strerror}") from None
        except UnicodeError:
            raise SetupError(f"{place} is not UTF-8 text") from None
    if not (text := text.strip("\r\n")):
        raise SetupError(f"{place} is empty or not set")
    return text


def client_context(tls: TlsSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except OSError as error:
        raise SetupError(f"{tls.ca_file} is no usable authority: {error.strerror}") from None
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if tls.cert_file:
        # Never None, with which OpenSSL would prompt at the terminal.
        password = reveal(tls.key_password) if tls.key_password else ""
        try:
            context.load_cert_chain(tls.cert_file, tls.key_file, password)
        except OSError as error:
            files = " and ".join(str(path) for path in (tls.cert_file, tls.key_file) if path)
            raise SetupError(f"{files}: no usable certificate and key: {error.strerror}") from None
    return context
