"""What to tell a user whose machine lacks something that smo-pyro needs."""

from smo_pyro.support.errors import InputError


def check_platform() -> None:
    try:
        import fcntl  # noqa: F401  (locks and child processes rest on it)
    except ImportError:
        raise InputError(
            "smo-pyro needs Linux or macOS. On Windows, run `wsl --install`, and install "
            "smo-pyro in that Linux; see docs/install.md"
        ) from None
