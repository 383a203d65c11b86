"""Host names and ports, and who may send to an input that has no keys."""

import ipaddress
import socket
from collections.abc import Sequence

from ..base.errors import InputError


def split_address(address: str) -> tuple[str, int]:
    """Host and port, with any scheme such as tcp:// left off."""
    host, port = address.split("://")[-1].rsplit(":", 1)
    return host, int(port)


def is_loopback(address: str) -> bool:
    """Judged by the text alone, so that every machine of a site agrees."""
    host, _ = split_address(address)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def resolve(host: str) -> str:
    """The host's IPv4 address. Raises `InputError` if it has none."""
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot find the host {host!r}: give its IP address") from error


class Senders:
    """Addresses, networks such as 10.0.0.0/24, or host names. With none, anyone may send."""

    def __init__(self, names: Sequence[str] | None) -> None:
        self._networks = None if names is None else [_network(name) for name in names]

    def refusal(self, host: str) -> str | None:
        """Why this IP address may not send; None if it may."""
        if self._networks is None or any(ipaddress.ip_address(host) in n for n in self._networks):
            return None
        return f"{host} is not among the source's `senders`"


def _network(name: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    try:
        return ipaddress.ip_network(name, strict=False)
    except ValueError:
        return ipaddress.ip_network(resolve(name))
