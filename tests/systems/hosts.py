"""Two hosts in network namespaces, joined by one link and with no route to anything else."""

import contextlib
import itertools
import os
import subprocess

ADDRESSES = ("10.78.0.1", "10.78.0.2")
_serials = itertools.count()


def ip(*words):
    subprocess.run(["ip", *words], check=True)


class Host:
    def __init__(self, number):
        self.name, self.address = f"raypso{os.getpid()}-{next(_serials)}", ADDRESSES[number]
        self.prefix = ["ip", "netns", "exec", self.name]

    def unplug(self):
        ip("-n", self.name, "link", "set", "eth0", "down")


@contextlib.contextmanager
def two_hosts():
    with contextlib.ExitStack() as stack:
        first, second = hosts = Host(0), Host(1)
        for host in hosts:
            ip("netns", "add", host.name)
            stack.callback(ip, "netns", "del", host.name)
        peer = "peer", "name", "eth0", "netns", second.name
        ip("-n", first.name, "link", "add", "eth0", "type", "veth", *peer)
        for host in hosts:
            ip("-n", host.name, "addr", "add", f"{host.address}/24", "dev", "eth0")
            for link in "lo", "eth0":
                ip("-n", host.name, "link", "set", link, "up")
        yield hosts
