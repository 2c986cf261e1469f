"""How the nodes of a job reach one another, where their names alone do not say."""

import ipaddress
import re
import socket
import subprocess

import psutil

from toric_dist.support.errors import InputError


def first_nodes(nodes: str) -> list[str]:
    """The first two of one of Slurm's lists, each by its name, or by Slurm's address for it if that is no use here."""
    try:
        names = _scontrol("hostnames", nodes).split()[:2]
        return [name if _is_reachable_by(name) else _address_of(name) for name in names]
    except (OSError, subprocess.SubprocessError) as error:
        raise InputError(f"cannot tell which node is first in {nodes} ({error}); set MASTER_ADDR") from None


def interface_towards(peer: str) -> str | None:
    """For gloo, which otherwise offers the address of this node's own name. None if that address will do."""
    if not peer or _is_reachable_by(socket.gethostname()):
        return None
    try:
        family, *_, address = socket.getaddrinfo(peer, 9, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(address)  # only looks up the route
            own = probe.getsockname()[0]
    except OSError:
        return None
    return next(
        (name for name, known in psutil.net_if_addrs().items() if own in (each.address for each in known)), None
    )


def _is_reachable_by(name: str) -> bool:
    """Debian and Ubuntu resolve a machine's own name to loopback."""
    try:
        first = socket.getaddrinfo(name, None)[0][4][0]
        return not ipaddress.ip_address(first).is_loopback
    except OSError:
        return False


def _address_of(node: str) -> str:
    found = re.search(r"NodeAddr=(\S+)", _scontrol("node", node))
    return found[1] if found else node


def _scontrol(what: str, name: str) -> str:
    return subprocess.check_output(["scontrol", "show", what, name], text=True, timeout=60)
