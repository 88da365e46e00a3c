"""Notices a host that has dropped off the network, which MPI would wait for without end.

Rank 0 holds an idle TCP connection to each other host, on which the two kernels exchange keepalive
probes. A rank need not answer them itself, so a solve may take as long as it likes.
"""

import fcntl
import logging
import os
import secrets
import selectors
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from smo_pyro.support.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

logger = logging.getLogger(__name__)

SILENT_SECONDS = 60
PROBES = 6
CONNECT_SECONDS = 3
SIOCGIFADDR = 0x8915  # Linux's request for an interface's address


class Host(NamedTuple):
    name: str
    addresses: tuple[str, ...]


def watch_hosts(comm: "Comm", on_loss: Callable[[str], None]) -> None:
    """Every rank calls this once. `on_loss` is called from a thread, with what has happened."""
    seconds = _silent_seconds()
    if sys.platform != "linux" or not seconds:
        return
    hosts: list[Host] = comm.allgather(Host(socket.gethostname(), _addresses()))
    # The first rank on each host stands for it.
    first_ranks = {host: rank for rank, host in reversed(list(enumerate(hosts)))}
    if len(first_ranks) == 1:
        return
    if comm.rank == 0:
        peers = _accept(comm, hosts)
        unwatched = [h.name for h, rank in first_ranks.items() if rank and rank not in peers]
        if unwatched:
            logger.warning(
                "%s cannot connect to %s, so the job would wait without end if it were lost",
                ", ".join(unwatched),
                hosts[0].name,
            )
    else:
        peers = _connect(comm, hosts, is_first=comm.rank in first_ranks.values())

    def watch() -> None:
        rank = _first_silent(peers, seconds)
        if rank is not None:
            on_loss(f"{hosts[rank].name} has not answered for {seconds} s (rank {rank})")

    threading.Thread(target=watch, daemon=True).start()


def _silent_seconds() -> int:
    given = os.environ.get("SMO_PYRO_HOST_TIMEOUT") or str(SILENT_SECONDS)
    if not given.isdecimal() or 0 < int(given) < PROBES or int(given) > 86_400:
        raise InputError(
            f"SMO_PYRO_HOST_TIMEOUT is {given!r}; give whole seconds from {PROBES} to 86400, "
            "or 0 to wait without end"
        )
    return int(given)


def _addresses() -> tuple[str, ...]:
    """This host's own. Its name may not resolve on the others."""
    found = []
    with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        for _, name in socket.if_nameindex():
            with suppress(OSError):  # the interface has no address
                answer = fcntl.ioctl(probe, SIOCGIFADDR, name.encode().ljust(40, b"\0"))
                found.append(socket.inet_ntoa(answer[20:24]))
    return tuple(address for address in found if not address.startswith("127."))


def _accept(comm: "Comm", hosts: list[Host]) -> dict[int, socket.socket]:
    """By rank. The port is open only for this moment, and each caller proves who it is."""
    tokens = [secrets.token_bytes(16) for _ in hosts]
    peers: dict[int, socket.socket] = {}
    with socket.create_server(("", 0), backlog=len(hosts)) as server:
        comm.scatter([(server.getsockname()[1], token) for token in tokens])
        expected = comm.allreduce(0)
        server.settimeout(CONNECT_SECONDS)
        with suppress(OSError):
            while len(peers) < expected:
                peer, _ = server.accept()
                peer.settimeout(CONNECT_SECONDS)
                with suppress(OSError, ValueError):
                    peers[tokens.index(peer.recv(16))] = peer
    return peers


def _connect(comm: "Comm", hosts: list[Host], is_first: bool) -> dict[int, socket.socket]:
    port, token = comm.scatter(None)
    peers: dict[int, socket.socket] = {}
    for address in hosts[0].addresses:
        # Bridges for containers have the same address on every host.
        if is_first and not peers and address not in hosts[comm.rank].addresses:
            with suppress(OSError):
                peer = socket.create_connection((address, port), CONNECT_SECONDS)
                peer.sendall(token)
                peers[0] = peer
    comm.allreduce(len(peers))
    return peers


def _first_silent(peers: dict[int, socket.socket], seconds: int) -> int | None:
    """Sleeps until a rank's host stops answering. None once they have all hung up."""
    with selectors.DefaultSelector() as selector:
        for rank, peer in peers.items():
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, seconds // PROBES)
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, seconds // PROBES)
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT, PROBES - 1)
            selector.register(peer, selectors.EVENT_READ, rank)
        while selector.get_map():
            for key, _ in selector.select():
                selector.unregister(key.fileobj)
                try:
                    peers[key.data].recv(1)
                except ConnectionResetError:
                    pass  # a process that has ended is the launcher's to report
                except OSError:
                    return key.data
    return None
