"""A network interface whose IP packets are messages: gr-network's TUN/TAP block, and its traps."""

import fcntl
import getpass
import re
import socket
import struct
from typing import Any

import pmt
from gnuradio import gr

from ...blocks import messages
from ...model.scenario import MAX_PACKET_LEN

_USUAL_MTU = 1500
_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}")  # the stock block cuts a longer one without a word
_GET_MTU, _REQUEST = 0x8921, struct.Struct("16si20x")  # SIOCGIFMTU and `struct ifreq`, in netdevice(7)


class Tunnel:
    """Joins the TUN interface `name`, or makes it. `is_new` then says that it has no address yet.

    Linux and gr-network are needed for this alone, so nothing else imports it.
    """

    def __init__(self, name: str) -> None:
        from gnuradio import network

        if not _NAME.fullmatch(name):
            raise ValueError(f"--tun {name!r}: an interface's name is 1 to 15 letters, digits and _ . -")
        mtu = _mtu_of(name)  # the stock block cuts packets to the MTU that it is given, if it may not set it
        self.name, self.is_new, self.mtu = name, mtu is None, mtu or _USUAL_MTU
        if self.mtu > MAX_PACKET_LEN:
            raise ValueError(
                f"the MTU of {name} is {self.mtu}, and a packet holds {MAX_PACKET_LEN} bytes at most. Run: "
                f"sudo ip link set {name} mtu {_USUAL_MTU}"
            )
        log = gr.logging()
        level = log.default_level()
        log.set_default_level(gr.log_levels.critical)  # it tells of an MTU that is already set, and ifconfig
        try:
            self.block = network.tuntap_pdu(name, self.mtu, True)
        except RuntimeError:
            raise ValueError(self._why_not()) from None
        finally:
            log.set_default_level(level)

    def advice(self, host: int) -> str:
        """What makes a new interface usable, on the end with this number."""
        return f"sudo ip addr add 10.77.0.{host}/24 dev {self.name} && sudo ip link set {self.name} up"

    def let_go(self) -> None:
        """After the run. The block reads on a thread that outlives it, and aborts if a listener has gone."""
        port = messages.symbol("pdus")
        listeners: Any = self.block.message_subscribers(port)
        while pmt.is_pair(listeners):
            self.block.message_port_unsub(port, pmt.car(listeners))
            listeners = self.block.message_subscribers(port)

    def _why_not(self) -> str:
        make = f"sudo ip tuntap add dev {self.name} mode tun user {getpass.getuser()}"
        if self.is_new:
            return (
                f"cannot make the interface {self.name}: that takes root, and /dev/net/tun. Make it once, "
                f"with 10.77.0.2 at the other end, and start again:\n  {make}\n  {self.advice(1)}"
            )
        return (
            f"cannot join the interface {self.name}: it is in use, another user's, or not a TUN. Choose "
            f"another name, or make it anew:\n  sudo ip link delete {self.name}\n  {make}"
        )


def _mtu_of(name: str) -> int | None:
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as any_socket:
        try:
            return _REQUEST.unpack(fcntl.ioctl(any_socket, _GET_MTU, _REQUEST.pack(name.encode(), 0)))[1]
        except OSError:
            return None
