"""Child processes that cannot outlive this one, however it ends."""

import fcntl
import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

# A child that saw these would take itself for one of the job's ranks.
LAUNCHER_VARIABLES = (
    *("PMI_", "PMIX_", "HYDI_", "MPI_LOCAL", "MV2_COMM_WORLD_"),
    *("OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte_", "OMPI_MCA_pmix"),
)
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Child:
    """A process group. The kernel kills all of it when `kill` is called or this process ends."""

    def __init__(
        self,
        arguments: Sequence[str],
        *,
        variables: Mapping[str, str] | None = None,
        pass_fds: Sequence[int] = (),
        **options: Any,
    ) -> None:
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(LAUNCHER_VARIABLES)}
        far_end, near_end = os.pipe()
        self._lifeline = os.fdopen(near_end, "wb")
        try:
            self.process = subprocess.Popen(
                arguments,
                env=inherited | dict(variables or {}),
                stdin=subprocess.DEVNULL,
                pass_fds=(far_end, *pass_fds),
                start_new_session=True,
                **options,
            )
            if hasattr(fcntl, "F_SETSIG"):  # Linux
                # Nothing is ever written, so the only event on the pipe is our end closing.
                with suppress(ProcessLookupError):
                    fcntl.fcntl(far_end, fcntl.F_SETOWN, -self.process.pid)
                    fcntl.fcntl(far_end, fcntl.F_SETSIG, signal.SIGKILL)
                    fcntl.fcntl(far_end, fcntl.F_SETFL, os.O_ASYNC)
        except OSError:
            self._lifeline.close()
            raise
        finally:
            os.close(far_end)

    def kill(self) -> None:
        if self.process.returncode is None:  # afterwards the number may be another group's
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self._lifeline.close()
        self.process.wait()


def ending(code: int) -> str:
    """A return code in words."""
    if code >= 0:
        return f"exited with code {code}"
    return f"was ended by signal {-code} ({signal.strsignal(-code)})"
