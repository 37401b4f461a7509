import json

import pytest
from hypothesis import HealthCheck, settings

from rcsd_envs import make_model
from rcsd_planners.cli.main import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def rcsd(capsys):
    """Run the command in this process. Return its output, or for a status other than 0 its errors."""

    def run(*arguments, status=0):
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else out

    return run


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write_file


@pytest.fixture
def floor_task(write):
    """Make the model of a drawing and the rest of a task file."""
    return lambda floor, text, **parameters: make_model(
        write("t.toml", f"map = {json.dumps(floor)}\n{text}"), **parameters
    )
