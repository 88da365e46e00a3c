import json
import os
import signal
import sys
import textwrap

import pytest
from launching import finish, is_running, python, start, wait_until

PRELUDE = """
import json, os, sys, time
import numpy as np
from smo_pyro import FunctionSimulator, Homogenizer, Thermal
from smo_pyro.labels import workers
from smo_pyro.labels.record import Specimens
from smo_pyro.labels.workers import map_stream, on_root
def label_all(simulator, images):
    return workers.label_all(simulator, Specimens(images, np.arange(len(images)))).values
images = np.random.default_rng(0).integers(2, size=(21, 6, 5), dtype=np.uint8)
def rank():
    return int(os.environ.get("PMI_RANK", os.environ.get("PMIX_RANK", 0)))
"""


def script(body):
    return "-c", PRELUDE + textwrap.dedent(body)


def test_labels_are_the_same_with_any_number_of_ranks_or_images():
    program = script("""
        def job():
            solver = Homogenizer([Thermal([1, 10])])
            noisy = FunctionSimulator(lambda image, rng: image.sum() + rng.normal(), "a")
            return [label_all(s, images[:n]).tolist()
                    for s in (solver, noisy) for n in (1, 2, 21)
                    ] + [sorted(map_stream(lambda x: -x, [4, 5]))]
        labels = on_root(lambda: on_root(job))
        assert "torch" not in sys.modules
        if labels:
            print(json.dumps(labels))
    """)
    runs = [python(*program, ranks=ranks) for ranks in (1, 2, 3)]
    assert [run.returncode for run in runs] == [0, 0, 0], runs
    assert [len(labels) for labels in json.loads(runs[0].stdout)] == [1, 2, 21, 1, 2, 21, 2]
    assert runs[0].stdout == runs[1].stdout == runs[2].stdout


def test_every_rank_labels_and_a_caught_error_spoils_nothing():
    program = script("""
        def fails_at_once_on_rank_0(image):
            time.sleep(rank())
            return 1 // rank()
        try:
            on_root(lambda: label_all(FunctionSimulator(fails_at_once_on_rank_0, "a"), images))
        except RuntimeError:
            print("caught", flush=True)
        def job():
            time.sleep(2)
            who = FunctionSimulator(lambda image: time.sleep(0.1) or rank() + 10, "a")
            print(sorted(set(label_all(who, images)[:, 0].tolist())))
        on_root(job)
    """)
    run = python(*program, ranks=3)
    assert run.stdout.count("caught") == 3
    assert "[10.0, 11.0, 12.0]" in run.stdout
    assert run.returncode == 0


@pytest.mark.parametrize(
    "body",
    [
        # A solve fails on one rank while another's would take for ever.
        """
        def solve(image):
            if rank() == 1:
                raise ValueError("the cause")
            time.sleep(1e6)
        on_root(lambda: label_all(FunctionSimulator(solve, "a"), images))
        """,
        # One rank fails between two jobs.
        *(
            f"""
            on_root(lambda: None)
            assert rank() != {rank}, "the cause"
            on_root(lambda: label_all(FunctionSimulator(np.sum, "a"), images))
            """
            for rank in (0, 1)
        ),
    ],
)
def test_an_error_on_any_rank_ends_the_job_with_that_error(body):
    run = python(*script(body), ranks=3)
    assert run.returncode != 0
    assert "the cause" in run.stderr


def test_a_dead_rank_ends_the_job_and_every_process(tmp_path):
    program = script("""
        def solve(image):
            open(f"{rank()}.{os.getpid()}", "w").close()
            time.sleep(1e6)
        on_root(lambda: label_all(FunctionSimulator(solve, "a"), images))
    """)
    process = start(*program, ranks=2, cwd=tmp_path)
    wait_until(lambda: len(list(tmp_path.iterdir())) == 2)
    pids = [int(path.suffix[1:]) for path in sorted(tmp_path.iterdir())]
    os.kill(pids[1], signal.SIGKILL)
    assert finish(process).returncode != 0
    wait_until(lambda: not any(map(is_running, pids)))


def test_rank_0_trains_with_as_many_threads_as_without_mpiexec():
    program = script("on_root(lambda: print(__import__('torch').get_num_threads()))")
    unset = {"OMP_NUM_THREADS": None, "MKL_NUM_THREADS": None}
    assert int(python(*program, ranks=2, **unset).stdout) == int(python(*program, **unset).stdout)


def test_a_script_goes_on_once_and_the_other_ranks_keep_labelling():
    program = textwrap.dedent("""
        import os, time, numpy as np, smo_pyro as smo
        images = np.ones((6, 2, 2), int)
        first = smo.label(smo.FunctionSimulator(np.sum, "a"), images)
        print(first["a"][0])
        try:
            smo.label(smo.FunctionSimulator(np.sum, "a"), "absent.png")
        except smo.InputError:
            os.environ["LATE"] = "7"
        late = smo.FunctionSimulator(lambda image: [os.getpid(), os.environ["LATE"]], ["pid", "b"])
        if (second := smo.label(late, images)) is not None:
            print(len(set(second["pid"])), set(second["b"].tolist()))
    """)
    run = python("-c", program, ranks=2, PMIX_RANK="0")  # left by an srun round mpiexec
    assert (run.returncode, run.stdout) == (0, "4.0\n2 {7.0}\n"), run.stderr


@pytest.mark.parametrize(
    ("variables", "remedy"),
    [
        ({"OMPI_COMM_WORLD_SIZE": "4", "PMIX_RANK": "0"}, "another MPI"),
        ({"SLURM_STEP_NUM_TASKS": "4"}, "srun --mpi=pmi2"),
    ],
)
def test_ranks_that_cannot_see_each_other_are_noticed(variables, remedy):
    run = python("-m", "smo_pyro", "--version", **variables)
    assert run.returncode == 2
    assert remedy in run.stderr


@pytest.mark.parametrize(
    "launch",
    [{"ranks": 1}, {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}],
)
def test_a_lone_task_labels_on_all_its_cores(launch):
    program = script("""
        who = FunctionSimulator(lambda image: os.getpid(), "a")
        print(len(set(on_root(lambda: label_all(who, images[:2]))[:, 0])))
    """)
    run = python(*program, **launch)
    assert run.stdout == "2\n", run.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="hosts are watched only on Linux")
@pytest.mark.parametrize("is_lost", [False, True])
def test_only_a_lost_host_ends_a_job_on_several(is_lost):
    """benchmarks/hosts/lose_a_host.py cuts a real connection, for which it needs root."""
    program = script(f"""
        import socket
        from smo_pyro.labels.workers import hosts
        socket.gethostname = lambda: f"host{{rank()}}"
        hosts._addresses = lambda: (f"127.0.0.{{1 + rank()}}",)
        def time_out(peer, size, receive=socket.socket.recv):
            if size == 1:
                raise TimeoutError
            return receive(peer, size)
        def job():
            if not {is_lost}:
                return print(len(label_all(FunctionSimulator(np.sum, "a"), images)))
            socket.socket.recv = time_out
            label_all(FunctionSimulator(lambda image: hang_up(), "a"), images)
        def hang_up():
            for peer in gc.get_objects():
                if rank() and isinstance(peer, socket.socket) and peer.fileno() > 0:
                    peer.shutdown(socket.SHUT_WR)
            time.sleep(1e6)
        import gc
        on_root(job)
    """)
    run = python(*program, ranks=2)
    if is_lost:
        assert run.returncode != 0 and "host1 has not answered for 60 s" in run.stderr
    else:
        assert (run.returncode, run.stdout, run.stderr) == (0, "21\n", "")
