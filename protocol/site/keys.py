"""The secrets that the machines of a site share, and when they are needed."""

import os
import secrets
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import zmq

from ..base.errors import InputError
from .addresses import is_loopback
from .schema import Site

_MAX_BYTES = 4096  # far above a key file's size, so that a wrong file is not read whole
_CurveKey = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-zA-Z.:+=^!/*?&<>()\[\]{}@%$#-]{40}$")]


class Keys(msgspec.Struct, frozen=True):
    """CURVE secret keys for the two ends of every link, and the dashboard's token."""

    version: Literal[1]
    listener: _CurveKey
    dialer: _CurveKey
    token: Annotated[str, msgspec.Meta(pattern=r"^[A-Za-z0-9_-]{12,200}$")]

    def __post_init__(self) -> None:
        try:
            for secret in (self.listener, self.dialer):
                zmq.curve_public(secret.encode())
        except zmq.ZMQError as error:
            raise ValueError("a key is not a CURVE key") from error


def write_new_keys(path: Path) -> Keys:
    """Make random keys in a file that only its owner can read. It never replaces one."""
    listener, dialer = (zmq.curve_keypair()[1].decode() for _ in range(2))
    keys = Keys(1, listener, dialer, secrets.token_urlsafe(18))
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError as error:
        raise InputError(
            f"{path} exists, and machines may rely on it: remove it first, or name another file"
        ) from error
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from error
    with os.fdopen(descriptor, "wb") as file:
        file.write(msgspec.json.format(msgspec.json.encode(keys)) + b"\n")
    return keys


def read_keys(path: Path) -> Keys:
    """Raises `InputError`, with the remedy, if the file is missing or is no key file."""
    try:
        with path.open("rb") as file:
            return msgspec.json.decode(file.read(_MAX_BYTES), type=Keys)
    except OSError as error:
        raise InputError(
            f"cannot read the keys {path}: {error.strerror}; copy the site's key file here, "
            "or make the first one with `gradnode keys`"
        ) from error
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a file from `gradnode keys`: {error}") from error


def link_keys(site: Site) -> Keys | None:
    """What the links between roles use. Raises if they would be open to the network unasked."""
    addresses = [site.hub.listen, *(source.serve for source in site.source if source.serve)]
    return _keys(site, addresses, "allow_unencrypted_links")


def http_token(site: Site) -> str | None:
    """The dashboard's token, if it has one. Raises if it would be open to the network unasked."""
    keys = _keys(site, [site.hub.http], "allow_http_without_token")
    return keys.token if keys else None


def _keys(site: Site, addresses: list[str], opt_out: str) -> Keys | None:
    if getattr(site.security, opt_out):
        return None
    if site.security.keys:
        return read_keys(Path(site.security.keys))
    for address in addresses:
        if not is_loopback(address):
            raise InputError(
                f"{address} can be reached from other machines. Run `gradnode keys`, and put "
                f'keys = "site.keys" under [security] in the site file; or, on a network that '
                f"you trust, put {opt_out} = true there"
            )
    return None
