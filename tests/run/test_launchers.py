"""The Slurm job's decisions, against stand-ins for Slurm's commands, and what counts as a rank."""

import os
import subprocess
from pathlib import Path

import pytest

from cumulant_workers.pools import launcher
from driving import ROOT

STAND_INS = {
    "srun": 'echo "$*" >>steps\n'
    'case "$*" in *cumulants*) echo "$*" >>runs; [ -z "$TERM_TOO" ] || kill $PPID; exit $STATUS;; esac',
    "scontrol": 'echo "$*" >requeued',
}


def one_try(restarts, status, *options, **variables):
    for name, text in STAND_INS.items():
        Path(name).write_text(f"#!/bin/sh\n{text}\n")
        Path(name).chmod(0o755)
    variables |= {"SLURM_JOB_ID": "7", "SLURM_RESTART_COUNT": str(restarts), "STATUS": str(status)}
    env = os.environ | variables | {"PATH": f"{os.getcwd()}:{os.environ['PATH']}"}
    command = ["bash", ROOT / "config/slurm-job.sh", "x.npy", *options]
    return subprocess.run(command, env=env, capture_output=True).returncode


def tries(statuses, *options, **variables):
    """Run the job for as long as it requeues, its runs ending with these statuses; None stands for a lost node."""
    for restarts, status in enumerate(statuses):
        if status is None:  # Slurm ends the script, and requeues the job itself.
            continue
        Path("steps").write_text("")
        ended = one_try(restarts, status, *options, **variables)
        if not Path("requeued").exists():
            assert not list(Path().glob(".cumulants*"))
            return restarts + 1, ended
        assert len(Path("steps").read_text().splitlines()) == restarts + 1  # The run's step has a new number.
        os.remove("requeued")
    pytest.fail("the job is still requeueing")


@pytest.mark.parametrize(
    ("statuses", "expected"),
    [
        ([75] * 9 + [0], (10, 0)),
        ([75, 2], (2, 2)),
        ([137] * 9, (4, 137)),
        ([75] + [76] * 9, (5, 76)),
        ([137, 1, 76, 75, 137, 137, 137, 0], (8, 0)),
        ([75, None, None, None, None, 0], (6, 1)),
    ],
)
def test_the_job_requeues_while_it_gets_on_and_otherwise_a_few_times(statuses, expected):
    assert tries(statuses) == expected


def test_preemptions_use_up_no_tries_and_leave_the_requeue_to_slurm():
    assert [one_try(restarts, 75, TERM_TOO="1") for restarts in range(9)] == [75] * 9
    assert not Path("requeued").exists() and one_try(9, 0) == 0


def test_a_task_of_an_array_requeues_itself_alone():
    one_try(0, 75, "--out", "run-%a", SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID="3")
    assert Path("requeued").read_text() == "requeue 7_3\n" and "--out run-3 " in Path("runs").read_text()


def test_only_the_first_try_overwrites():
    tries([75, 0], "--overwrite", "--quiet")
    assert [line.split(" run ")[1] for line in Path("runs").read_text().splitlines()] == [
        f"x.npy --quiet {start} --need-progress" for start in ("--overwrite", "--resume")
    ]


def test_the_number_of_tries_can_be_set():
    assert tries([137] * 9, CUMULANTS_TRIES="2") == (2, 137)


@pytest.mark.parametrize(
    ("variables", "terminal", "ranks"),
    [
        ({"SLURM_PTY_PORT": "5"}, True, 1),
        ({"SLURM_PTY_PORT": "5", "PMI_SIZE": "2"}, True, 1),
        ({"SLURM_PTY_PORT": "5"}, False, 2),
        ({"SLURM_PTY_PORT": "5", "SLURM_TASK_PID": "own"}, True, 2),
        ({"SLURM_PTY_PORT": "5", "PMI_SIZE": "3", "MPI_LOCALNRANKS": "3"}, True, 3),
        ({}, True, 2),
    ],
)
def test_a_command_in_an_interactive_slurm_shell_is_alone(monkeypatch, variables, terminal, ranks):
    monkeypatch.setattr(launcher, "has_terminal", lambda: terminal)
    for name, value in ({"SLURM_STEP_NUM_TASKS": "2", "SLURM_TASK_PID": "1"} | variables).items():
        monkeypatch.setenv(name, str(os.getpid()) if value == "own" else value)
    assert launcher.launched_ranks() == ranks
