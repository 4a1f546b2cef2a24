"""Opt-in, where a GPU exists: pytest -m gpu"""

import pytest
import torch
from gpu_checks import checks

HAS_GPU = torch.cuda.is_available() or torch.backends.mps.is_available()


@pytest.mark.gpu
@pytest.mark.skipif(not HAS_GPU, reason="no GPU")
def test_the_main_job_the_workers_and_every_plugin_work_on_the_gpu():
    problems = {name: check()["problems"] for name, check in checks("auto").items()}
    assert {name: found for name, found in problems.items() if found} == {}
