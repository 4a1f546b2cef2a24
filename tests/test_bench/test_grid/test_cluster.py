"""What is asked of Slurm, through Hydra and submitit, with scripts in the place of Slurm's programs."""

import re
import sys

import pytest
import submitit

from bench import BenchError
from bench.grid import slurm
from bench.grid.cluster import ClusterLaunch

# It keeps each script that it is given, under the job's ID.
SBATCH = 'cp "$1" "job$$.sh"; echo "Submitted batch job $$"'
# Every job that it is asked about has ended in this state.
SACCT = """echo "JobID|State|NodeList"
for word in "$@"; do case $word in [0-9]*) echo "$word|{0}|n"; echo "${{word}}_[0-9]|{0}|n";; esac; done"""


@pytest.fixture
def launch(grid_of, stand_in_programs, monkeypatch):
    """Prepares a launch on a cluster whose jobs all end at once, with no result."""
    stand_in_programs(sbatch=SBATCH, sacct=SACCT.format("CANCELLED"))
    monkeypatch.setattr(submitit.Job, "_results_timeout_s", 0)
    monkeypatch.setattr(submitit.SlurmJob, "watcher", submitit.slurm.slurm.SlurmInfoWatcher(delay_s=0))

    def prepare(*hydra, **settings):
        grid = grid_of("hydra/launcher=submitit_slurm", *hydra, **settings)
        return ClusterLaunch(grid, grid.cells)

    return prepare


def submitted(folder):
    """The options of each script that sbatch got."""
    scripts = [file.read_text(encoding="utf-8") for file in folder.glob("job*.sh")]
    return [dict(re.findall(r"^#SBATCH --([\w-]+)=?(.*)", script, re.MULTILINE)) for script in scripts]


def test_a_job_asks_for_memory_and_to_be_requeued_as_often_as_it_needs(launch, tmp_path):
    prepared = launch()
    (ending,) = prepared.run().values()
    (options,) = submitted(tmp_path)
    assert (options["mem"], options["time"], options["requeue"]) == ("9GB", "240", "")
    assert prepared.settings["max_num_timeout"] > 500
    assert ending.reason.startswith("its job ended early; see ")


def test_the_users_settings_win(launch):
    no_requeue = "+hydra.launcher.additional_parameters.no-requeue=true"
    settings = launch(no_requeue, "hydra.launcher.max_num_timeout=2", "hydra.launcher.mem_gb=null").settings
    assert settings["max_num_timeout"] == 2
    assert not {"requeue", "mem_gb"} & settings.keys()


@pytest.mark.parametrize(
    ("settings", "gigabytes"),
    [
        ({}, ["6"]),  # all that a node of the default partition has
        ({"partition": "large"}, ["9"]),
        ({"partition": "untold"}, []),
        ({"mem_per_cpu": "4G"}, []),
        ({"additional_parameters": {"mem-per-gpu": "4G"}}, []),
    ],
)
def test_the_memory_yields_to_the_user_and_to_the_nodes(toy_grid, stand_in_programs, settings, gigabytes):
    stand_in_programs(sinfo="echo 'small* 4000'; echo 'small* 6500'; echo 'large 500000'; echo 'untold 1'")
    overrides = slurm.default_overrides(settings, toy_grid.cells)
    assert re.findall(r"mem_gb=(\S+)", " ".join(overrides)) == gigabytes


@pytest.mark.parametrize(
    ("config", "limit"),
    [
        ("MaxArraySize            = 40001", 40001),
        ("MaxArraySize = 40001\nSchedulerParameters = bf_continue,max_array_tasks=500", 500),
        ("MaxArraySize = 0", 1),
        ("", 1001),
    ],
)
def test_the_limit_of_an_array_is_read_from_slurm(stand_in_programs, config, limit):
    stand_in_programs(scontrol=f"echo '{config}'")
    assert slurm.array_limit() == limit


def test_a_grid_goes_in_arrays_that_slurm_accepts_and_a_job_killed_for_memory_gets_advice(
    launch, stand_in_programs, tmp_path
):
    stand_in_programs(scontrol="echo 'MaxArraySize = 2'", sacct=SACCT.format("OUT_OF_MEMORY"))
    endings = launch(seeds=5).run()
    assert sorted(options.get("array", "") for options in submitted(tmp_path)) == ["", "0-1%2", "0-1%2"]
    assert len(endings) == 5
    assert all("Raise hydra.launcher.mem_gb" in ending.reason for ending in endings.values())
    assert not list(tmp_path.glob("bench-runs/results/*"))


def test_a_refusal_comes_in_slurms_words(launch, stand_in_programs):
    stand_in_programs(sbatch="echo 'sbatch: error: invalid partition specified: x' >&2; exit 1")
    (ending,) = launch().run().values()
    assert ending.reason.startswith("Slurm refused the job (sbatch: error: invalid partition specified: x).")


def test_the_first_line_says_what_the_jobs_ask_for_and_not_what_this_machine_has(launch, capsys):
    launch("hydra.launcher.gres=gpu:1", device="cuda", preset="paper", seeds=2).announce()
    assert capsys.readouterr().err == (
        "Device: cuda, precision auto, as each job finds them where it runs. "
        "2 Slurm jobs of 1 thread, asking for 240 minutes, 9 GB and a GPU.\n"
    )
    launch(preset="paper").announce()
    line, warning = capsys.readouterr().err.splitlines()
    assert line.endswith("and no GPU.")
    assert "hydra.launcher.gpus_per_node=1" in warning


def test_windows_is_told_to_use_workers(grid_of, monkeypatch):
    grid = grid_of("hydra/launcher=submitit_local")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        with pytest.raises(BenchError, match="signals that Windows lacks"):
            ClusterLaunch(grid, grid.cells)
