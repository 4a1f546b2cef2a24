"""The limits on size: in every format from headers, and under a job's memory limit."""

import gzip
import os
import pickle
import struct
import tarfile
import tracemalloc

import numpy as np
import pyarrow as pa
import pytest
import torch
from scipy.io import savemat
from test_bench.test_data.small_set import X, Y, pictures, put, read

from bench import BenchError
from bench.data import limits

VAST = (12, 60_000, 60_000, 3)


def vast_npy(folder):
    np.save(folder / "y.npy", Y)
    with (folder / "x.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "u1", "fortran_order": False, "shape": VAST})


def vast_hdf5(folder):
    import h5py

    with h5py.File(folder / "set.h5", "w") as file:
        file.create_dataset("images", VAST, "u1", chunks=True)
        file["labels"] = Y


def vast_matlab(folder):
    savemat(folder / "set.mat", {"X": X, "y": Y})
    content = (folder / "set.mat").read_bytes()
    put(folder / "set.mat", content.replace(struct.pack("4i", *X.shape), struct.pack("4i", *VAST)))


def vast_tensor(folder):
    torch.save({"images": torch.zeros(1).expand(VAST), "labels": torch.tensor(Y)}, folder / "set.pt")


def vast_arrow(folder):
    content = pa.table({"image": [bytes(12_345)], "label": [0]})
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_stream(str(folder / "set.arrow"), content.schema, options=options) as writer:
        writer.write_table(content)
    stored = (folder / "set.arrow").read_bytes()
    put(folder / "set.arrow", stored.replace(struct.pack("<q", 12_345), struct.pack("<q", 10**12)))


@pytest.mark.parametrize("write", [vast_npy, vast_hdf5, vast_matlab, vast_tensor, vast_arrow])
def test_a_vast_array_is_refused_before_memory_is_spent(tmp_path, write):
    write(tmp_path)
    tracemalloc.start()
    try:
        with pytest.raises(BenchError, match="quarter of this machine's memory"):
            read(tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_the_advice_for_too_much_data_works(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "usable_memory", lambda: 4 * 1000)
    np.savez("set.npz", x=X, y=Y)
    with pytest.raises(BenchError, match="as a new file"):
        read(tmp_path / "set.npz", size=4)
    pictures(tmp_path / "files", "{label}/{i}.png")
    with pytest.raises(BenchError, match="size option"):
        read(tmp_path / "files")
    assert len(read(tmp_path / "files", size=4).labels) == 12


@pytest.mark.parametrize("name", ["set.tar.gz", "set.pkl.gz", "set.csv.gz"])
def test_an_archive_that_unpacks_to_too_much_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "usable_memory", lambda: 4 * 10**6)
    content = b"0,0\n" * 10**6 if "csv" in name else pickle.dumps(bytes(4 * 10**6))
    if "tar" in name:
        with tarfile.open(name, "w:gz") as archive:
            archive.add(put(tmp_path / "data_batch_1", content), "data_batch_1")
    else:
        put(tmp_path / name, gzip.compress(content))
    with pytest.raises(BenchError, match="quarter of this machine's memory"):
        read(tmp_path / name)


@pytest.mark.parametrize("shape", [(12, 8, 8, 8), (12, 1, 8, 8, 8)])
@pytest.mark.parametrize("layout", [None, "nchw"])
def test_volumes_are_refused_as_such(tmp_path, shape, layout):
    np.savez("set.npz", train_images=np.zeros(shape, np.uint8), train_labels=Y[:, None])
    with pytest.raises(BenchError, match="Volumes"):
        read(tmp_path / "set.npz", layout=layout)


def test_a_file_of_tensors_cannot_run_code(tmp_path):
    class Payload:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    torch.save({"images": torch.tensor(X), "labels": Payload()}, "set.pt")
    with pytest.raises(BenchError, match="could run code"):
        read(tmp_path / "set.pt")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("own_groups", "files"),
    [
        ("0::/slurm/job_7/step_0\n", {"slurm/job_7/memory.max": "4000\n", "slurm/job_7/step_0/memory.max": "max\n"}),
        ("0::/\n", {"memory.max": "4000\n"}),
        (
            "5:cpu:/other\n4:memory:/slurm/job_7\n",
            {"memory/slurm/memory.limit_in_bytes": "4000\n", "memory/slurm/job_7/memory.limit_in_bytes": "9000\n"},
        ),
    ],
)
def test_the_least_limit_of_the_control_groups_counts(tmp_path, monkeypatch, own_groups, files):
    monkeypatch.setattr(limits, "OWN_CGROUPS", put(tmp_path / "own", own_groups))
    monkeypatch.setattr(limits, "CGROUP_ROOT", tmp_path / "groups")
    for name, content in files.items():
        put(tmp_path / "groups" / name, content)
    limits.check_memory((1000,), 1, "the set")
    with pytest.raises(BenchError, match="quarter of this machine's memory"):
        limits.check_memory((1001,), 1, "the set")
