"""`bench ui`: MLflow's own UI, on the work folder's database."""

import argparse
import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
import webbrowser
from collections.abc import Iterator
from pathlib import Path

import psutil

from bench.records import mlflow_sync
from bench.records.mlflow_store import QUIET_MLFLOW, open_experiment, tracking_uri
from bench.records.store import store_in
from bench.util.errors import BenchError
from bench.util.progress import warn

HOST = "127.0.0.1"
POLL_SECONDS = 0.3
SERVER_SETTINGS = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # we have no jobs, and MLflow can't run any on Windows
    "PYTHONIOENCODING": "utf-8",  # of its log
}


def main(arguments: argparse.Namespace) -> int:
    workdir = arguments.workdir
    store_in(workdir)  # refuses a folder without records
    uri = tracking_uri(workdir)
    if uri.startswith(("http://", "https://")):  # a server has a UI of its own
        mlflow_sync.try_sync(workdir)
        _announce(uri, arguments.no_browser)
        return 0

    try:
        mlflow_sync.sync(workdir)
    except mlflow_sync.RecordsRefused as error:
        warn(str(error))  # the others are still worth seeing
    _, experiment = open_experiment(workdir)
    port = _free_port(arguments.port)
    address = f"http://{HOST}:{port}/#/experiments/{experiment.experiment_id}/runs?workflowType=machine_learning"
    log_path = workdir / "mlflow-ui.log"

    # `kill` then stops the server too, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with _server(workdir, port, log_path) as server:
            while server.poll() is None and not _is_listening(port):
                time.sleep(POLL_SECONDS)
            if server.poll() is None:
                _announce(address, arguments.no_browser)
                print("Ctrl-C stops it.", flush=True)
            # Not `wait`, which Ctrl-C can't interrupt on Windows.
            while server.poll() is None:
                time.sleep(POLL_SECONDS)
    except KeyboardInterrupt:
        return 0
    raise BenchError(f"MLflow's server stopped. Its output is in {log_path}.")


def _free_port(named: int | None) -> int:
    """The named port, if it is free, or else one that the system picks. MLflow's usual 5000 is AirPlay's on a Mac."""
    # macOS and Windows let us take a port on which another program listens for all addresses.
    if named and _is_listening(named):
        raise BenchError(f"Another program listens on port {named}. Choose another, or leave out --port.")
    try:
        with socket.create_server((HOST, named or 0)) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        raise BenchError(f"Can't use port {named or 0} ({error}). Choose another with --port.") from error


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


@contextlib.contextmanager
def _server(workdir: Path, port: int, log_path: Path) -> Iterator[psutil.Popen]:
    """MLflow's server, which runs for as long as the block does."""
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--workers", "1"]
    command += ["--host", HOST, "--port", str(port)]
    command += ["--backend-store-uri", tracking_uri(workdir)]
    command += ["--no-serve-artifacts", "--default-artifact-root", (workdir / "artifacts").as_uri()]
    environment = os.environ | QUIET_MLFLOW | SERVER_SETTINGS
    with log_path.open("wb") as log:
        server = psutil.Popen(command, env=environment, cwd=workdir, stdout=log, stderr=subprocess.STDOUT)
        try:
            yield server
        finally:
            _stop_with_children(server)


def _stop_with_children(server: psutil.Process) -> None:
    processes = [server]
    with contextlib.suppress(psutil.NoSuchProcess):
        processes += server.children(recursive=True)
    for process in processes:
        # Ctrl-C reaches them too, so any may have ended by now.
        with contextlib.suppress(psutil.NoSuchProcess):
            process.terminate()


def _announce(address: str, no_browser: bool) -> None:
    print(f"MLflow is at {address}", flush=True)
    if not no_browser:
        webbrowser.open(address)
