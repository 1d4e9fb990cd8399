import pytest
from slurm import slurm_cluster


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    with slurm_cluster(tmp_path_factory.mktemp("slurm"), cpus=2) as cluster:
        yield cluster


@pytest.fixture
def wide_slurm(tmp_path_factory):
    """Its jobs also get PBS's variables."""
    with slurm_cluster(tmp_path_factory.mktemp("slurm"), cpus=4, pbs_plugin=True) as cluster:
        yield cluster
