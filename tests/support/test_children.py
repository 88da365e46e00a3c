import shutil
import sys

import pytest
from launching import is_running, wait_until

from smo_pyro.support.children import ProgramFailed, run_program


@pytest.mark.skipif(sys.platform != "linux", reason="processes are found through /proc")
@pytest.mark.parametrize("wrapper", ["timeout 1000", "setsid -w"])
def test_a_solver_that_leaves_the_process_group_ends_at_the_time_limit(tmp_path, wrapper):
    if not shutil.which(wrapper.split()[0]):
        pytest.skip(f"there is no {wrapper}")
    command = ["sh", "-c", f"{wrapper} sh -c 'echo $$ > pid; exec sleep 1000'; true"]
    with pytest.raises(ProgramFailed, match="time limit"):
        run_program(command, tmp_path, tmp_path, 1)
    wait_until(lambda: not is_running(int((tmp_path / "pid").read_text())))
