"""Tells this machine's own addresses. In `servers`, it would make Prefect's server import pandas."""

import ipaddress


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
